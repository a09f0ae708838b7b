/** Buttons, notices and other small parts that every view uses. */

import { fill, h } from "./dom.js";
import { icon } from "./icons.js";

/** @import { Child } from "./dom.js" */
/** @import { IconName } from "./icons.js" */

const TOAST_MS = 7000;

/** @param {unknown} error */
export function explain(error) {
  const text = error instanceof Error ? error.message : String(error);
  // A message that starts with a field's name keeps that as it is spelt.
  return /^\S*[:_.]/.test(text) ? text : text.charAt(0).toUpperCase() + text.slice(1);
}

/** @param {unknown} error @param {Child} [action] */
export function problem(error, action) {
  return h("div", { class: "notice bad", role: "alert" }, h("span", {}, explain(error)), action);
}

/** Shows an error for a while, in the dialog, the widget or the page that `near` is in. @param {Element} near @param {unknown} error */
export function toast(near, error) {
  const note = h("div", { class: "toast" }, problem(error));
  const home = near.closest("dialog, .panel") ?? document.body;
  home.querySelector(".toast")?.remove();
  home.append(note);
  setTimeout(() => note.remove(), TOAST_MS);
}

/**
 * A button that takes no second click while its action runs, and shows what that throws.
 * @param {string} label @param {() => unknown} action
 * @param {{ icon?: IconName, kind?: string, iconOnly?: boolean }} [look]
 */
export function button(label, action, { icon: name, kind = "", iconOnly = false } = {}) {
  const attributes = iconOnly
    ? { class: `icon-button ${kind}`, "aria-label": label, title: label }
    : { class: `button ${kind}` };
  const element = h("button", { type: "button", ...attributes }, name && icon(name), !iconOnly && label);
  element.addEventListener("click", async () => {
    if (element.ariaBusy) return;
    // Found now, since the action may take the button away.
    const home = element.closest("dialog, .panel") ?? element;
    element.ariaBusy = "true";
    try {
      await action();
    } catch (error) {
      toast(home, error);
    }
    element.ariaBusy = null;
  });
  return element;
}

/** @param {IconName} name @param {string} label @param {() => unknown} action */
export function iconButton(name, label, action) {
  return button(label, action, { icon: name, iconOnly: true });
}

/** @param {string} label @param {() => string} text */
export function copyButton(label, text) {
  const element = iconButton("copy", label, async () => {
    if (navigator.clipboard) {
      await navigator.clipboard.writeText(text());
    } else {
      // A page that is served without TLS has no clipboard API.
      const area = h("textarea", { class: "unseen" }, text());
      element.after(area);
      area.select();
      document.execCommand("copy");
      area.remove();
    }
    fill(element, icon("check"));
    setTimeout(() => fill(element, icon("copy")), 1500);
  });
  return element;
}

/** @param {Child} text @param {string} [tone] */
export function badge(text, tone = "") {
  return h("span", { class: `badge ${tone}` }, text);
}

/** @param {IconName} name @param {string} title @param {Child} text @param {Child} [action] */
export function emptyState(name, title, text, action) {
  return h("div", { class: "empty" }, icon(name), h("h2", {}, title), h("p", {}, text), action);
}

/**
 * An element that shows what `load` gives, or its error with a way to try again.
 * @param {() => Promise<Child>} load
 */
export function loading(load) {
  const element = h("div", { class: "stack" }, h("p", { class: "working", role: "status" }, "Loading"));
  let latest = 0;
  async function reload() {
    const own = ++latest;
    /** @type {Child} */
    const content = await load().catch((error) => problem(error, button("Try again", reload)));
    if (own === latest) fill(element, content);
  }
  reload();
  return { element, reload };
}

/** Saves what a route gives. A plain link could not carry the key.
 * @param {import("../client.js").Client} client @param {string} path @param {string} filename */
export async function download(client, path, filename) {
  const bytes = await (await client.fetch("GET", path)).blob();
  const url = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  h("a", { href: url, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}
