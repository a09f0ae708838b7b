/** Tables: a plain one for lists, and a sortable one for a query's rows. */

import { button } from "./controls.js";
import { fill, h } from "./dom.js";
import { number } from "./format.js";

/** @import { Child } from "./dom.js" */

const ROWS_AT_ONCE = 200;
const NUMBER = /^-?\d+(\.\d+)?(e[-+]?\d+)?$/;

/** A heading that starts with `#` is over numbers.
 * @param {string} label @param {string[]} headings @param {Child[][]} rows */
export function table(label, headings, rows) {
  const kind = (/** @type {number} */ place) =>
    headings[place].startsWith("#") ? "number" : headings[place] ? null : "actions";
  const heading = (/** @type {string} */ text, /** @type {number} */ place) =>
    h(
      "th",
      { scope: "col", class: kind(place) },
      text.replace("#", "") || h("span", { class: "unseen" }, "Actions"),
    );
  const body = rows.map((cells) =>
    h(
      "tr",
      {},
      cells.map((cell, place) =>
        h("td", { class: kind(place), "data-label": headings[place].replace("#", "") }, cell),
      ),
    ),
  );
  return scroller(
    label,
    h("table", {}, h("thead", {}, h("tr", {}, headings.map(heading))), h("tbody", {}, body)),
  );
}

/** It takes focus, so that a keyboard can scroll it. @param {string} label @param {Child[]} content */
function scroller(label, ...content) {
  return h("div", { class: "table", role: "region", "aria-label": label, tabindex: 0 }, content);
}

/** Decimals come as strings, and may have more digits than a number holds. @param {unknown} a @param {unknown} b */
function compareNumbers(a, b) {
  const sign = Number(a) < 0 ? -1 : 1;
  return Number(a) - Number(b) || sign * String(a).localeCompare(String(b));
}

/** @param {{ columns: string[], rows: unknown[][] }} result */
export function resultTable({ columns, rows }) {
  const isNumeric = columns.map((_, place) =>
    rows.every((row) => row[place] === null || NUMBER.test(String(row[place]))),
  );
  const [body, footer] = [h("tbody"), h("div", { class: "table-more" })];
  let [sorted, shown] = [rows, ROWS_AT_ONCE];

  function draw() {
    const cell = (/** @type {unknown} */ value, /** @type {number} */ place) =>
      h(
        "td",
        { class: `${isNumeric[place] ? "number" : ""} ${value === null ? "null" : ""}` },
        value === null ? "NULL" : String(value),
      );
    fill(
      body,
      sorted.slice(0, shown).map((row) => h("tr", {}, row.map(cell))),
    );
    const showMore = () => ((shown += ROWS_AT_ONCE * 5), draw());
    fill(
      footer,
      rows.length > shown && button(`Show more of the ${number(rows.length)}`, showMore, { kind: "quiet" }),
    );
  }

  /** @param {number} place */
  function sortBy(place) {
    const direction = headings[place].ariaSort === "ascending" ? -1 : 1;
    headings.forEach((heading) => (heading.ariaSort = null));
    headings[place].ariaSort = direction > 0 ? "ascending" : "descending";
    const compare = isNumeric[place]
      ? compareNumbers
      : (/** @type {unknown} */ a, /** @type {unknown} */ b) => String(a).localeCompare(String(b));
    sorted = rows.toSorted(
      ({ [place]: a }, { [place]: b }) =>
        Number(a === null) - Number(b === null) || direction * compare(a, b),
    );
    draw();
  }

  const headings = columns.map((name, place) =>
    h(
      "th",
      { scope: "col", class: isNumeric[place] && "number" },
      h("button", { type: "button", onclick: () => sortBy(place) }, name),
    ),
  );
  draw();
  const element = scroller("Result", h("table", {}, h("thead", {}, h("tr", {}, headings)), body), footer);
  element.classList.add("result-table");
  return element;
}
