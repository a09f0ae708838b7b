/** One ask as a timeline: its post, each of its calls, and its end. */

import { button } from "../../ui/controls.js";
import { h, svg } from "../../ui/dom.js";
import { duration, elapsed, moment, money, number } from "../../ui/format.js";
import { live, page } from "../page.js";
import { shortId, statusBadge, why } from "./words.js";

/** @import { Child } from "../../ui/dom.js" */

/** @param {string} offset @param {Child} title @param {Child[]} details */
const entry = (offset, title, ...details) =>
  h("li", {}, h("span", { class: "offset hint" }, offset), h("div", {}, h("strong", {}, title), details));

/** Draws where in the ask's life a call lay. It is paler up to its first chunk. @param {any} ask @param {any} call */
function bar(ask, { started_at, first_chunk_at, finished_at, error }) {
  const whole = Math.max(elapsed(ask.created_at, ask.finished_at), 0.001);
  const place = (/** @type {string | null} */ time) =>
    Math.min(99.5, Math.max(0, (elapsed(ask.created_at, time) / whole) * 100));
  const part = (/** @type {string} */ from, /** @type {string | null} */ to, /** @type {string} */ kind) =>
    svg("rect", {
      x: place(from).toFixed(1),
      width: Math.max(0.5, place(to) - place(from)).toFixed(1),
      height: 1,
      class: kind,
    });
  return svg(
    "svg",
    {
      class: `span ${error ? "bad" : ""}`,
      viewBox: "0 0 100 1",
      preserveAspectRatio: "none",
      "aria-hidden": "true",
    },
    part(started_at, first_chunk_at ?? finished_at, "before"),
    first_chunk_at && part(first_chunk_at, finished_at, ""),
  );
}

/** @param {any} ask @param {any} call */
function callEntry(ask, call) {
  const {
    attempt,
    provider,
    model,
    tool,
    worker,
    started_at,
    first_chunk_at,
    finished_at,
    usage,
    cost_usd,
    error,
  } = call;
  const took = duration(elapsed(started_at, finished_at));
  const facts = [
    attempt && `Attempt ${attempt}`,
    worker ? `worker ${shortId(worker)}` : tool && "run by the client",
    first_chunk_at && `first chunk after ${duration(elapsed(started_at, first_chunk_at))}`,
    finished_at && `took ${took}`,
    usage?.input_tokens > 0 && `${number(usage.input_tokens)} tokens in, ${number(usage.output_tokens)} out`,
    cost_usd && money(cost_usd),
  ];
  const progress = tool || first_chunk_at ? `Under way for ${took}` : `No first chunk after ${took}`;
  return entry(
    `+${duration(elapsed(ask.created_at, started_at))}`,
    tool ? `Tool ${tool}` : [provider, model].filter(Boolean).join(" / "),
    bar(ask, call),
    h("p", { class: "hint" }, facts.filter(Boolean).join(" · ")),
    !finished_at && h("div", { class: "notice warn" }, progress),
    error && h("div", { class: "notice bad" }, h("span", {}, h("code", {}, error.code), " ", error.message)),
  );
}

/** @param {import("../page.js").Visit} visit @param {import("./words.js").Scope} scope @param {string} id */
export function askPage({ client, signal }, scope, id) {
  const path = `${scope.api}/asks/${id}`;
  const act = (/** @type {string} */ route) => async () => (
    await client.request("POST", `${path}/${route}`),
    story.reload()
  );
  const [cancel, retry] = [
    button("Cancel", act("cancel"), { icon: "stop" }),
    button("Retry", act("retry"), { icon: "retry" }),
  ];
  cancel.hidden = retry.hidden = true;
  const load = () =>
    Promise.all([client.request("GET", `${path}?details=true`), client.list(`${path}/calls`)]);

  /** @type {ReturnType<typeof live>} */
  const story = live(signal, 1000, load, ([ask, calls]) => {
    const { user, tenant_name } = ask.details;
    [cancel.hidden, retry.hidden] = [Boolean(ask.finished_at), !ask.finished_at];
    const until = ask.waiting_for?.until && `, until ${moment(ask.waiting_for.until)}`;
    return [
      h(
        "div",
        { class: "row" },
        statusBadge(ask.status),
        scope.isAdmin && h("strong", {}, tenant_name),
        user && h("a", { href: `${scope.page}/asks?${new URLSearchParams({ user })}` }, user),
        !scope.isAdmin && h("a", { href: `#/chats/${ask.chat_id}` }, "Open the chat"),
        h("code", { class: "hint ask-id" }, id),
      ),
      h(
        "ol",
        { class: "timeline", "aria-label": "Timeline" },
        entry("", "Posted", h("p", { class: "hint" }, moment(ask.created_at))),
        calls.map((call) => callEntry(ask, call)),
        entry(
          ask.finished_at ? `+${duration(elapsed(ask.created_at, ask.finished_at))}` : "Now",
          h("span", { class: "capitalised" }, ask.status),
          h("p", {}, why(ask), until),
        ),
      ),
    ];
  });
  return page("Ask", [cancel, retry], story.element);
}
