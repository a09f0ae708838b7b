/** How a database answer came about, and what the model was shown. */

import { fold, h } from "../ui/dom.js";
import { spaced } from "../ui/format.js";
import { icon } from "../ui/icons.js";

/** @type {Record<string, string>} */
const PATHS = {
  grammar: "The model described the question, and askd wrote the SQL.",
  agent: "The model was given the tools to write its own SQL.",
  direct: "The question was not about the data.",
  cache: "The same question was answered a moment ago.",
};

/** @param {import("../client.js").Trace} trace @param {boolean} hasQuery */
export function tracePanel({ path, fallback, sources, planned_in_one_call }, hasQuery) {
  const source = (/** @type {(typeof sources)[0]} */ { source, name, line }) =>
    h(
      "li",
      { class: "chip" },
      icon(source === "schema" ? "database" : "file"),
      h("span", {}, name, line && `:${line}`),
    );
  const details = () => [
    h(
      "p",
      {},
      path === "agent" && planned_in_one_call ? "The model wrote the SQL in its first call." : PATHS[path],
      fallback && ` The first call passed it on (${spaced(fallback.reason)}): ${fallback.detail}`,
    ),
    h("ul", { class: "chips", "aria-label": "Sources" }, sources.map(source)),
  ];
  return [
    // A weak model can make a figure up.
    path === "agent" && !hasQuery && h("p", { class: "hint" }, "No query was run for this answer."),
    sources.length > 0 && fold([icon("database"), `Sources (${sources.length})`], details),
  ];
}
