/** Webhooks, and one webhook's recent deliveries. */

import { badge, button, emptyState, loading } from "../../ui/controls.js";
import { h } from "../../ui/dom.js";
import { number, when } from "../../ui/format.js";
import { table } from "../../ui/table.js";
import { collectionPage } from "../collection.js";
import { showSecret } from "../dialogs.js";
import { page, poll } from "../page.js";

/** @import { Visit } from "../page.js" */

const EVENTS = [
  "ask.completed",
  "ask.failed",
  "ask.cancelled",
  "ask.waiting",
  "batch.completed",
  "batch.paused",
];
/** @type {Record<string, string>} */
const TONES = { delivered: "good", failed: "bad" };

/** @param {Visit} visit */
export function webhooksPage({ client }) {
  return collectionPage(client, {
    noun: "webhook",
    icon: "bell",
    hasPages: true,
    purpose: "A webhook tells your back end that an ask or a batch has ended, or needs something.",
    consequence: "Its pending deliveries are not sent.",
    columns: {
      URL: ({ url }) => h("span", { class: "clamped" }, url),
      Events: ({ events }) => events.join(", "),
    },
    fields: (_, saved) => [
      { name: "url", label: "URL", required: true },
      { name: "events", label: "Events", type: "checks", options: EVENTS },
      {
        name: "secret",
        label: "Signing secret",
        type: "password",
        placeholder: saved ? "Unchanged" : "Made for you",
        advanced: true,
      },
    ],
    onSaved: ({ secret }) => secret && showSecret("The secret that signs its posts", secret),
  });
}

/** @param {Visit} visit */
export function deliveriesPage({ client, path: [name], signal }) {
  const path = `v1/webhooks/${name}/deliveries`;
  const row = (/** @type {any} */ { id, event, status, attempts, error, created_at, next_attempt_at }) => [
    h("span", { class: "one-line" }, when(created_at)),
    event,
    [
      badge(status, TONES[status]),
      error && h("div", { class: "hint" }, error, next_attempt_at && `; next at ${when(next_attempt_at)}`),
    ],
    number(attempts),
    button("Send again", async () => (await client.request("POST", `${path}/${id}/retry`), list.reload()), {
      kind: "quiet",
    }),
  ];
  /** @type {ReturnType<typeof loading>} */
  const list = loading(async () => {
    const { data } = await client.request("GET", path);
    return data.length
      ? table("Deliveries", ["When", "Event", "Status", "#Attempts", ""], data.map(row))
      : emptyState("bell", "No deliveries yet", "Each event that this webhook wants is listed here.");
  });
  poll(signal, 3000, list.reload);
  return page(name, [], list.element);
}
