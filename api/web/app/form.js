/** A form made from a list of fields, over an object of the API. */

import { h } from "../ui/dom.js";

/**
 * @typedef {object} Field
 * @property {string} name With a dot for a field inside another, such as `limits.concurrency`.
 * @property {string} label
 * @property {"text" | "password" | "number" | "area" | "lines" | "json" | "select" | "check" | "checks" | "file"} [type]
 * @property {string[]} [options] The choices of a `select` or `checks`, or suggestions for a `text`.
 * @property {string} [hint]
 * @property {string} [placeholder]
 * @property {boolean} [required]
 * @property {boolean} [isOptionalGroup] The object that it is in becomes null once all its fields are empty.
 * @property {boolean} [advanced] It is folded away.
 * @property {(values: Record<string, string>) => boolean} [when] Whether it is shown, given what the other fields hold.
 */

let lastId = 0;

/** @param {unknown} value */
const isBlank = (value) =>
  value == null || value === "" || (typeof value === "object" && Object.keys(value).length === 0);

/** @param {Field} field @param {any} value @param {Record<string, any>} common @returns {{ control: HTMLElement, read: () => unknown }} */
function control({ type = "text", options = [], label, required, placeholder }, value, common) {
  if (type === "select") {
    const choices = [...new Set([...(required ? [] : [""]), ...options, ...(value ? [value] : [])])];
    const select = h(
      "select",
      common,
      choices.map((choice) =>
        h("option", { value: choice, selected: choice === value }, choice || (placeholder ?? "None")),
      ),
    );
    return { control: select, read: () => select.value };
  }
  if (type === "checks") {
    const boxes = [...new Set([...options, ...(value ?? [])])].map((option) =>
      h("input", { type: "checkbox", value: option, checked: value?.includes(option) }),
    );
    const group = h(
      "div",
      { class: "row", role: "group", "aria-label": label },
      boxes.map((box) => h("label", { class: "check" }, box, box.value)),
    );
    return { control: group, read: () => boxes.filter((box) => box.checked).map((box) => box.value) };
  }
  if (type === "area" || type === "lines" || type === "json") {
    const text = isBlank(value)
      ? ""
      : type === "json"
        ? JSON.stringify(value, null, 2)
        : type === "lines"
          ? value.join("\n")
          : value;
    const area = h(
      "textarea",
      {
        ...common,
        rows: type === "area" ? 5 : 3,
        class: type !== "area" && "mono",
        spellcheck: String(type === "area"),
      },
      text,
    );
    const lines = () =>
      area.value
        .split("\n")
        .map((line) => line.trim())
        .filter(Boolean);
    const json = () => {
      try {
        return area.value.trim() && JSON.parse(area.value);
      } catch (error) {
        throw new Error(`${label} is not valid JSON: ${/** @type {Error} */ (error).message}`, {
          cause: error,
        });
      }
    };
    return { control: area, read: { area: () => area.value, lines, json }[type] };
  }
  const suggestions = h(
    "datalist",
    { id: `${common.id}-list` },
    options.map((option) => h("option", { value: option })),
  );
  const attributes =
    type === "check"
      ? { type: "checkbox", checked: Boolean(value) }
      : { type, value, step: "any", list: options.length > 0 && suggestions.id };
  const input = h("input", {
    ...common,
    ...attributes,
    autocomplete: type === "password" ? "new-password" : "off",
  });
  const readers = {
    check: () => input.checked,
    file: () => input.files?.[0],
    number: () => input.value && Number(input.value),
  };
  return {
    control: options.length ? h("div", {}, input, suggestions) : input,
    read: readers[/** @type {"check"} */ (type)] ?? (() => input.value.trim()),
  };
}

/** @param {Field[]} fields @param {Record<string, any>} value */
export function form(fields, value) {
  const rows = fields.map((field) => {
    const { name, label, hint, type, required, placeholder } = field;
    const [id, before] = [`field-${++lastId}`, name.split(".").reduce((within, key) => within?.[key], value)];
    const made = control(field, before, {
      id,
      required,
      placeholder,
      "aria-describedby": hint && `${id}-hint`,
    });
    const caption =
      type === "check"
        ? h("label", { class: "check" }, made.control, label)
        : [h("label", { for: id }, label), made.control];
    return {
      field,
      read: made.read,
      first: JSON.stringify(made.read()),
      element: h(
        "div",
        { class: "field" },
        caption,
        hint && h("p", { class: "hint", id: `${id}-hint` }, hint),
      ),
    };
  });
  const shown = (/** @type {boolean} */ advanced) =>
    rows.filter(({ field }) => Boolean(field.advanced) === advanced).map((row) => row.element);
  const more =
    shown(true).length > 0 &&
    h(
      "details",
      { class: "fold" },
      h("summary", {}, "More settings"),
      h("div", { class: "stack" }, shown(true)),
    );

  function showWhatApplies() {
    const values = Object.fromEntries(
      rows
        .filter(({ field }) => field.type === "select")
        .map(({ field, read }) => [field.name, String(read())]),
    );
    rows.forEach(({ field, element }) => (element.hidden = field.when?.(values) === false));
  }

  /** A top-level field comes whole if any part of it has changed, and as null if it has been emptied. */
  function changes() {
    /** @type {Record<string, any>} */
    const changed = {};
    for (const { field, read, first, element } of rows) {
      const [now, [top, inner]] = [read(), field.name.split(".")];
      const isUntouched = JSON.stringify(now) === first && (!field.required || top in value);
      if (element.hidden || isUntouched) continue;
      const given = now instanceof File || !isBlank(now) ? now : null;

      changed[top] = inner ? { ...(changed[top] ?? value[top]), [inner]: given ?? undefined } : given;
    }
    for (const { field } of rows.filter((row) => row.field.isOptionalGroup)) {
      const [top] = field.name.split(".");
      const isEmptied = rows.every((row) => !row.field.name.startsWith(`${top}.`) || isBlank(row.read()));
      if (isEmptied && top in changed) changed[top] = null;
    }
    return changed;
  }

  showWhatApplies();
  return { element: h("div", { class: "stack", onchange: showWhatApplies }, shown(false), more), changes };
}
