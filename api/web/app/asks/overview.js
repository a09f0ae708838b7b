/** What is going wrong now, and how the last hours have gone. */

import { h, svg } from "../../ui/dom.js";
import { counted, duration, elapsed, number, when } from "../../ui/format.js";
import { table } from "../../ui/table.js";
import { live, page, tiles } from "../page.js";
import { TENANT } from "./words.js";

/** @import { Scope } from "./words.js" */
/** @typedef {{ from: string, posted: number, failed: number }} Period */

/** A call that has run for longer than this is pointed out. */
const SLOW_SECONDS = 60;

/** @param {Period[]} periods */
function asksChart(periods) {
  const most = Math.max(1, ...periods.map(({ posted }) => posted));
  const column = (/** @type {Period} */ { from, posted, failed }, /** @type {number} */ place) => {
    // One failure among thousands must still be seen.
    const rect = (/** @type {number} */ count, /** @type {string} */ kind) => {
      const height = count && Math.max(2, (count / most) * 100);
      return svg("rect", { x: place + 0.1, width: 0.8, y: 100 - height, height, class: kind });
    };
    return svg(
      "g",
      {},
      svg("title", {}, `From ${when(from)}: ${counted(posted, "ask")}, ${number(failed)} failed`),
      rect(posted, ""),
      rect(failed, "failed"),
    );
  };
  const attributes = {
    class: "columns",
    viewBox: `0 0 ${periods.length} 100`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": "Asks and failures over time",
  };
  const legend = [when(periods[0].from), `At most ${number(most)}. Red is failed.`, "Now"];
  return h(
    "figure",
    {},
    svg("svg", attributes, ...periods.map(column)),
    h(
      "figcaption",
      { class: "row spread hint" },
      legend.map((text) => h("span", {}, text)),
    ),
  );
}

/** Lists what needs someone's attention now. @param {any} overview @param {Scope} scope */
function troubles({ oldest_running: oldest, held_back, spent_budgets }, scope) {
  const whose = (/** @type {string} */ tenant) => (scope.isAdmin ? `${tenant}: ` : "");
  const notice = (/** @type {string} */ text, /** @type {string} */ address) =>
    h(
      "div",
      { class: "notice warn" },
      h("span", {}, text),
      h("a", { class: "button", href: `${scope.page}/${address}` }, "Show"),
    );
  return [
    spent_budgets.map((/** @type {any} */ { tenant_name, message }) =>
      h("div", { class: "notice bad" }, `${whose(tenant_name)}${message}`),
    ),
    oldest &&
      elapsed(oldest.since) > SLOW_SECONDS &&
      notice(
        `${whose(oldest.ask.details.tenant_name)}A call has been running for ${duration(elapsed(oldest.since))}`,
        `asks/${oldest.ask.id}`,
      ),
    held_back.map((/** @type {any} */ { tenant_name, provider, asks, waiting_for, since }) =>
      notice(
        `${whose(tenant_name)}${counted(asks, "ask")} for ${provider}, waiting ${duration(elapsed(since))} for ${waiting_for.message}`,
        "asks?status=queued",
      ),
    ),
  ];
}

/** @param {any} overview @param {Scope} scope */
function report(overview, scope) {
  const { asks, failures, first_chunk, oldest_running: oldest } = overview;
  const total = (/** @type {"posted" | "failed"} */ part) =>
    number(asks.reduce((/** @type {number} */ sum, /** @type {Period} */ period) => sum + period[part], 0));
  const failure = (/** @type {any} */ { tenant_name, provider, error, calls, last_at }) => [
    h(
      "a",
      { href: `${scope.page}/asks?${new URLSearchParams({ provider })}` },
      scope.isAdmin ? `${tenant_name} / ${provider}` : provider,
    ),
    [h("code", {}, error.code), h("div", { class: "hint clamped" }, error.message)],
    number(calls),
    h("span", { class: "one-line" }, when(last_at)),
  ];
  const times = (/** @type {any} */ { provider, calls, median_seconds, p95_seconds }) => [
    provider,
    number(calls),
    duration(median_seconds),
    duration(p95_seconds),
  ];
  return [
    troubles(overview, scope),
    tiles([
      ["Asks", h("a", { href: `${scope.page}/asks` }, total("posted"))],
      ["Failed", h("a", { href: `${scope.page}/asks?status=failed` }, total("failed"))],
      [
        "Oldest running call",
        oldest
          ? h("a", { href: `${scope.page}/asks/${oldest.ask.id}` }, duration(elapsed(oldest.since)))
          : "None",
      ],
    ]),
    asksChart(asks),
    failures.length > 0 && [
      h("h2", {}, "Failed calls"),
      table("Failed calls", ["Provider", "Cause", "#Calls", "Last"], failures.map(failure)),
    ],
    first_chunk.length > 0 && [
      h("h2", {}, "Time to the first chunk"),
      table("Time to the first chunk", ["Provider", "#Calls", "#Median", "#p95"], first_chunk.map(times)),
    ],
  ];
}

/** Gives the overview, and the control for its period. @param {import("../page.js").Visit} visit @param {Scope} scope */
export function overview({ client, signal }, scope) {
  const options = [1, 6, 24].map((hours) =>
    h("option", { value: hours }, hours === 1 ? "Last hour" : `Last ${hours} hours`),
  );
  const period = h("select", { "aria-label": "Period", onchange: () => view.reload() }, options);
  /** @type {ReturnType<typeof live>} */
  const view = live(
    signal,
    5000,
    () => client.request("GET", `${scope.api}/overview?hours=${period.value}`),
    (figures) => report(figures, scope),
  );
  return { period, element: view.element };
}

/** @param {import("../page.js").Visit} visit */
export function overviewPage(visit) {
  const { period, element } = overview(visit, TENANT);
  return page("Overview", period, element);
}
