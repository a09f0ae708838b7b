/** Tokens and cost, by day and by model. */

import { chart } from "../../ui/chart.js";
import { emptyState, loading } from "../../ui/controls.js";
import { h } from "../../ui/dom.js";
import { counted, money, number } from "../../ui/format.js";
import { table } from "../../ui/table.js";
import { page, tiles } from "../page.js";

/** @typedef {{ day: string, provider: string, model: string | null, calls: number, input_tokens: number, output_tokens: number,
 *   cost_usd: number | null, unpriced_calls: number, cache_savings_usd: number, failed_calls: number }} Usage */

/** @param {Usage[]} rows @param {(row: Usage) => number | null} part */
const sum = (rows, part) => rows.reduce((total, row) => total + (part(row) ?? 0), 0);
/** @param {Usage[]} rows */
const cost = (rows) =>
  rows.some((row) => row.cost_usd !== null) ? money(sum(rows, (row) => row.cost_usd)) : "Unknown";
/** @param {Usage[]} rows */
const figures = (rows) => [
  ...["calls", "failed_calls", "input_tokens", "output_tokens"].map((name) =>
    number(sum(rows, (row) => row[/** @type {"calls"} */ (name)])),
  ),
  cost(rows),
];

/** @param {import("../page.js").Visit} visit */
export function usagePage({ client }) {
  const options = [7, 30, 90, 365].map((days) =>
    h("option", { value: days, selected: days === 30 }, `Last ${days} days`),
  );
  const period = h("select", { "aria-label": "Period", onchange: () => report.reload() }, options);
  /** @type {ReturnType<typeof loading>} */
  const report = loading(async () => {
    const days = Array.from({ length: Number(period.value) }, (_, back) =>
      new Date(Date.now() - back * 86_400_000).toISOString().slice(0, 10),
    ).reverse();
    /** @type {Usage[]} */
    const rows = await client.list(`v1/usage?from=${days[0]}`);
    if (!rows.length)
      return emptyState(
        "chart",
        "No usage in this period",
        "Every call to a model is counted here, with its tokens and its cost.",
      );

    const daily = (/** @type {string} */ name, /** @type {(row: Usage) => number | null} */ part) =>
      chart(client, {
        columns: ["day", name],
        rows: days.map((day) => [
          day,
          sum(
            rows.filter((row) => row.day === day),
            part,
          ),
        ]),
      });
    const nameOf = (/** @type {Usage} */ { provider, model }) => `${provider} / ${model ?? "default"}`;
    const byModel = [...new Set(rows.map(nameOf))].map((name) => [
      name,
      ...figures(rows.filter((row) => nameOf(row) === name)),
    ]);
    const [headings, unpriced] = [
      ["Calls", "Failed calls", "Input tokens", "Output tokens", "Cost"],
      sum(rows, (row) => row.unpriced_calls),
    ];
    const saved = sum(rows, (row) => row.cache_savings_usd);
    return [
      tiles(figures(rows).map((figure, place) => [headings[place], figure])),
      saved > 0 && h("p", { class: "hint" }, `Prompt caching saved ${money(saved)}.`),
      unpriced > 0 &&
        h(
          "p",
          { class: "hint" },
          `The cost leaves out ${counted(unpriced, "call")} to models whose price is not known.`,
        ),
      rows.some((row) => row.cost_usd) && daily("cost in dollars", (row) => row.cost_usd),
      daily("tokens", (row) => row.input_tokens + row.output_tokens),
      table("By model", ["Model", ...headings.map((heading) => `#${heading}`)], byModel),
    ];
  });
  return page("Usage", period, report.element);
}
