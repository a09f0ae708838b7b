/** The latest asks, live, with filters that the address keeps. */

import { emptyState } from "../../ui/controls.js";
import { h } from "../../ui/dom.js";
import { duration, elapsed, moment, money } from "../../ui/format.js";
import { live, page } from "../page.js";
import { statusBadge, why } from "./words.js";

const STATUSES = ["queued", "running", "waiting", "completed", "failed", "cancelled"];
const ERRORS =
  `provider_auth provider_quota provider_rate_limited provider_unavailable provider_rejected provider_timeout stream_cut
  context_too_long empty_answer refused truncated schema_mismatch tool_limit expired budget_spent answer_too_large misconfigured
  worker_lost datasource_unavailable query_failed internal`.split(/\s+/);
const PERIODS = { 15: "Last 15 minutes", 60: "Last hour", 1440: "Last day", 10080: "Last week" };
const PAGE_SIZE = 50;
const TYPING_PAUSE_MS = 300;

/** @param {import("../page.js").Visit} visit @param {import("./words.js").Scope} scope */
export function asksPage({ client, query, signal }, scope) {
  /** @param {string} name @param {string} value */
  function filterBy(name, value) {
    if (value) query.set(name, value);
    else query.delete(name);
    query.delete("cursor");
    if (!signal.aborted) history.replaceState(null, "", `${scope.page}/asks?${query}`);
    list.reload();
  }

  /** @param {string} name @param {string} label */
  function textFilter(name, label) {
    const input = h("input", {
      type: "search",
      "aria-label": label,
      placeholder: label,
      value: query.get(name),
    });
    /** @type {ReturnType<typeof setTimeout> | undefined} */
    let typing;
    input.addEventListener("input", () => {
      clearTimeout(typing);
      typing = setTimeout(() => filterBy(name, input.value.trim()), TYPING_PAUSE_MS);
    });
    return input;
  }

  /** @param {string} name @param {string} label @param {string[][]} choices Each is a value and perhaps its words. */
  function choiceFilter(name, label, choices) {
    const options = [["", `Any ${label.toLowerCase()}`], ...choices].map(([value, words = value]) =>
      h("option", { value, selected: value === query.get(name) }, words),
    );
    return h(
      "select",
      { "aria-label": label, onchange: ({ target }) => filterBy(name, target.value) },
      options,
    );
  }

  async function load() {
    const asked = new URLSearchParams([...query].filter(([name]) => name !== "minutes"));
    const [minutes, user] = [Number(query.get("minutes")), query.get("user")];
    if (minutes) asked.set("since", new Date(Date.now() - minutes * 60_000).toISOString());
    return Promise.all([
      client.request("GET", `${scope.api}/asks?details=true&limit=${PAGE_SIZE}&${asked}`),
      // A question that a budget has refused made no ask.
      user &&
        !scope.isAdmin &&
        client.request("GET", `v1/users/${encodeURIComponent(user)}`).catch(() => null),
    ]);
  }

  /** @param {any} ask */
  function row(ask) {
    const { user, tenant_name, provider } = ask.details;
    const facts = [
      moment(ask.created_at),
      provider,
      ask.finished_at && duration(elapsed(ask.created_at, ask.finished_at)),
    ];
    const link = h(
      "a",
      { href: `${scope.page}/asks/${ask.id}` },
      statusBadge(ask.status),
      h("strong", {}, [scope.isAdmin && tenant_name, user].filter(Boolean).join(" / ") || "No user"),
      h("span", { class: "hint" }, facts.filter(Boolean).join(" · ")),
      why(ask) && h("span", { class: "why clamped" }, why(ask)),
    );
    return h("li", {}, link);
  }

  const list = live(signal, 2000, load, ([{ data, next_cursor }, spending]) => {
    const older = new URLSearchParams({ ...Object.fromEntries(query), cursor: next_cursor });
    return [
      spending?.refusal &&
        h("div", { class: "notice bad" }, `New questions are refused: ${spending.refusal}`),
      spending?.spent_this_month_usd > 0 &&
        h(
          "p",
          { class: "hint" },
          `This user has spent ${money(spending.spent_today_usd)} today, and ${money(spending.spent_this_month_usd)} this month.`,
        ),
      data.length
        ? h("ul", { class: "ask-list", "aria-label": "Asks" }, data.map(row))
        : emptyState(
            "list",
            "No ask matches",
            "A question that was refused when it was posted made no ask. The server's log has those.",
          ),
      next_cursor && h("div", {}, h("a", { class: "button", href: `${scope.page}/asks?${older}` }, "Older")),
    ];
  });
  const filters = h(
    "div",
    { class: "filters", role: "search" },
    textFilter("user", "User"),
    choiceFilter(
      "status",
      "Status",
      STATUSES.map((status) => [status]),
    ),
    choiceFilter(
      "error",
      "Error",
      ERRORS.map((code) => [code]),
    ),
    textFilter("provider", "Provider"),
    choiceFilter("minutes", "Time", Object.entries(PERIODS)),
  );
  return page(scope.isAdmin ? "All tenants' asks" : "Asks", [], filters, list.element);
}
