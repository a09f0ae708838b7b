/** Every attempt to run SQL on a datasource. */

import { badge, button, emptyState, loading } from "../../ui/controls.js";
import { h } from "../../ui/dom.js";
import { number, spaced, when } from "../../ui/format.js";
import { table } from "../../ui/table.js";

const OUTCOMES = [
  "ok",
  "refused",
  "failed",
  "timed_out",
  "denied",
  "cancelled",
  "interrupted",
  "pending",
  "running",
];

/** @param {any} run */
function row({
  created_at,
  origin,
  user,
  chat_id,
  question,
  sql,
  error,
  outcome,
  writes,
  row_count,
  duration_ms,
}) {
  const asked =
    question && question !== sql && h("a", { class: "clamped", href: `#/chats/${chat_id}` }, question);
  const tone = outcome === "ok" ? "good" : ["pending", "running", "cancelled"].includes(outcome) ? "" : "bad";
  return [
    h("span", { class: "one-line" }, when(created_at)),
    [origin, user && h("div", { class: "hint" }, user)],
    h("div", { class: "audit-sql" }, asked, h("code", {}, sql), error && h("div", { class: "hint" }, error)),
    h("div", { class: "row" }, badge(spaced(outcome), tone), writes && badge("write", "warn")),
    number(row_count),
    number(duration_ms),
  ];
}

/** @param {import("../page.js").Visit} visit @param {string} path */
export function auditLog({ client }, path) {
  /** @type {any[]} */
  let runs = [];
  let cursor = "";
  const onchange = () => (([runs, cursor] = [[], ""]), log.reload());
  const filter = h(
    "select",
    { "aria-label": "Outcome", onchange },
    h("option", { value: "" }, "All outcomes"),
    OUTCOMES.map((outcome) => h("option", { value: outcome }, spaced(outcome))),
  );
  /** @type {ReturnType<typeof loading>} */
  const log = loading(async () => {
    const found = await client.request(
      "GET",
      `${path}/audits?limit=50${filter.value && `&outcome=${filter.value}`}${cursor && `&cursor=${cursor}`}`,
    );
    [runs, cursor] = [cursor ? [...runs, ...found.data] : found.data, found.next_cursor ?? ""];
    if (!runs.length)
      return emptyState(
        "shield",
        "Nothing here yet",
        "Each query is recorded here, also those that are refused.",
      );
    return [
      table("Audit", ["When", "By", "SQL", "Outcome", "#Rows", "#ms"], runs.map(row)),
      cursor && h("div", {}, button("Older", log.reload)),
    ];
  });
  return [h("div", { class: "row" }, filter), log.element];
}
