/** Builds elements. A string is always text: `setRendered` is the one place where one becomes markup. */

/** @typedef {Node | string | number | false | null | undefined | Child[]} Child */

/** @param {Child[]} children @returns {(Node | string)[]} */
function nodes(children) {
  return children.flatMap((child) => {
    if (Array.isArray(child)) return nodes(child);
    return child instanceof Node
      ? [child]
      : child === false || child == null || child === ""
        ? []
        : [String(child)];
  });
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} [attributes] A function is a listener.
 * @param {Child[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null)
      element.setAttribute(name, value === true ? "" : String(value));
  }
  element.append(...nodes(children));
  return element;
}

/** The same for a part of a drawing. @param {string} tag @param {Record<string, string | number>} attributes @param {Child[]} children */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...nodes(children));
  return element;
}

/** Gives `parent` exactly these children. One that is there already is not moved, and so keeps its focus and selection.
 * @param {Element} parent @param {Child[]} children */
export function fill(parent, ...children) {
  const wanted = nodes(children).map((node) =>
    typeof node === "string" ? document.createTextNode(node) : node,
  );
  const isWanted = new Set(wanted);
  for (const old of [...parent.childNodes]) if (!isWanted.has(old)) old.remove();
  wanted.forEach(
    (node, place) =>
      parent.childNodes[place] === node || parent.insertBefore(node, parent.childNodes[place] ?? null),
  );
}

/** @type {{ createHTML(html: string): string } | undefined} */
let policy;

/** For HTML from `/v1/render/markdown`, and nothing else. Blocks that have not changed stay as they are.
 * @param {Element} parent @param {string} html */
export function setRendered(parent, html) {
  const asItIs = { createHTML: (/** @type {string} */ text) => text };
  try {
    policy ??= /** @type {any} */ (globalThis).trustedTypes?.createPolicy("askd", asItIs);
  } catch {
    // A host page may not allow the policy, and may not require one either.
  }
  const template = document.createElement("template");
  template.innerHTML = (policy ?? asItIs).createHTML(html);
  const held = [...parent.children];
  fill(
    parent,
    [...template.content.children].map((block, place) =>
      held[place]?.isEqualNode(block) ? held[place] : block,
    ),
  );
}

/**
 * Remembers what was built for each key, and builds it again only when `version` is another.
 * @returns {<T>(key: string, version: unknown, build: () => T) => T}
 */
export function memo() {
  const built = new Map();
  return (key, version, build) => {
    if (!built.has(key) || built.get(key).version !== version) built.set(key, { version, value: build() });
    return built.get(key).value;
  };
}

/** A `<details>` whose content is built when it is first opened.
 * @param {Child} summary @param {() => Child} content @param {string} [className] */
export function fold(summary, content, className = "fold") {
  const details = h("details", { class: className }, h("summary", {}, summary));
  details.addEventListener("toggle", () => details.append(h("div", { class: "fold-body" }, content())), {
    once: true,
  });
  return details;
}
