/** What every page has: a bar with its title, and a way to keep itself up to date. */

import { iconButton, loading } from "../ui/controls.js";
import { h } from "../ui/dom.js";

/** @import { Child } from "../ui/dom.js" */

/**
 * @typedef {object} Visit
 * @property {import("../client.js").Client} client
 * @property {string[]} path What follows the page's name in the address.
 * @property {URLSearchParams} query
 * @property {AbortSignal} signal Aborted when the user leaves the page.
 */

/** @param {string} title @param {Child} [actions] */
export function topBar(title, actions) {
  const menu = iconButton("menu", "Menu", () => dispatchEvent(new Event("menu")));
  menu.classList.add("menu-button");
  return retitle(
    h("header", { class: "top-bar" }, menu, h("h1"), h("div", { class: "row" }, actions)),
    title,
  );
}

/** @param {HTMLElement} bar @param {string} title */
export function retitle(bar, title) {
  document.title = `${title} · askd`;
  bar.querySelector("h1")?.replaceChildren(title);
  return bar;
}

/** @param {string} title @param {Child} actions @param {Child[]} content */
export function page(title, actions, ...content) {
  return h(
    "div",
    { class: "page" },
    topBar(title, actions),
    h("div", { class: "page-body" }, h("div", { class: "page-content stack" }, content)),
  );
}

/** Calls `step` again and again while the page is shown. @param {AbortSignal} signal @param {number} pauseMs @param {() => unknown} step */
export async function poll(signal, pauseMs, step) {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
    if (signal.aborted) return;
    if (!document.hidden) await step();
  }
}

/**
 * An element that keeps itself up to date. It is drawn again only when that would show, so that focus and selection last.
 * @template Data
 * @param {AbortSignal} signal @param {number} pauseMs @param {() => Promise<Data>} load @param {(data: Data) => Child} draw
 */
export function live(signal, pauseMs, load, draw) {
  let shown = h("div");
  const view = loading(async () => {
    const drawn = h("div", { class: "stack" }, draw(await load()));
    if (!drawn.isEqualNode(shown)) shown = drawn;
    return shown;
  });
  poll(signal, pauseMs, view.reload);
  return view;
}

/** @param {[string, Child][]} figures Each with its label. */
export function tiles(figures) {
  return h(
    "dl",
    { class: "tiles" },
    figures.map(([label, value]) => h("div", {}, h("dt", {}, label), h("dd", {}, value))),
  );
}
