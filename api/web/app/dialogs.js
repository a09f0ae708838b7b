/** Modal dialogs. The browser's own keep the focus inside, and close on Escape. */

import { button, copyButton, problem } from "../ui/controls.js";
import { fill, h } from "../ui/dom.js";
import { form } from "./form.js";

/** @import { Child } from "../ui/dom.js" */

/**
 * It closes once `submit` has succeeded, and otherwise shows why not. It also stays open if `submit` gives `false`.
 * @param {string} title @param {Child} content @param {{ label: string, kind?: string, submit?: () => unknown }} action
 */
function dialog(title, content, { label, kind = "primary", submit }) {
  const [alert, confirm] = [h("div"), h("button", { class: `button ${kind}` }, label)];
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    if (confirm.ariaBusy) return;
    confirm.ariaBusy = "true";
    try {
      if ((await submit?.()) !== false) element.close();
    } catch (error) {
      fill(alert, problem(error));
    }
    confirm.ariaBusy = null;
  };
  const footer = h(
    "footer",
    { class: "stack" },
    alert,
    h("div", { class: "row end" }, submit && button("Cancel", () => element.close()), confirm),
  );
  /** @type {HTMLDialogElement} */
  const element = h(
    "dialog",
    { "aria-label": title, onclose: () => element.remove() },
    h("form", { onsubmit }, h("h2", {}, title), h("div", { class: "dialog-body stack" }, content), footer),
  );
  document.body.append(element);
  element.showModal();
  return element;
}

/**
 * @param {{ title: string, fields: import("./form.js").Field[], value?: Record<string, any>, label?: string,
 *   save: (changed: Record<string, any>) => unknown }} options `save` gets the top-level fields that differ from `value`.
 */
export function formDialog({ title, fields, value = {}, label = "Save", save }) {
  const { element, changes } = form(fields, value);
  dialog(title, element, { label, submit: () => save(changes()) });
}

/** Gives whether the user went ahead. @param {string} title @param {Child} content @param {string} label @returns {Promise<boolean>} */
export function confirmation(title, content, label) {
  return new Promise((resolve) => {
    const element = dialog(title, content, { label, submit: () => resolve(true) });
    element.addEventListener("close", () => resolve(false));
  });
}

/** @param {string} what @param {Child} consequence @param {() => unknown} submit @param {string} [verb] */
export function confirmDeletion(what, consequence, submit, verb = "Delete") {
  dialog(`${verb} ${what}?`, typeof consequence === "string" ? h("p", {}, consequence) : consequence, {
    label: verb,
    kind: "danger",
    submit,
  });
}

/** @param {string} title @param {string} secret @param {string} [advice] */
export function showSecret(title, secret, advice = "Copy it now: it is not shown again.") {
  const content = [
    h("p", {}, advice),
    h(
      "div",
      { class: "secret" },
      h("code", {}, secret),
      copyButton("Copy", () => secret),
    ),
  ];
  dialog(title, content, { label: "Done" });
}
