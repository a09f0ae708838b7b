/** For the admin key: the overview, the queue, the workers, and the tenants with their limits and keys. */

import { badge, button, emptyState, iconButton, loading } from "../../ui/controls.js";
import { fold, h } from "../../ui/dom.js";
import { counted, number, when } from "../../ui/format.js";
import { table } from "../../ui/table.js";
import { overview } from "../asks/overview.js";
import { ADMIN } from "../asks/words.js";
import { confirmDeletion, formDialog, showSecret } from "../dialogs.js";
import { page, poll, tiles } from "../page.js";
import { LIMIT_FIELDS, describeLimits } from "./providers.js";

/** @import { Client } from "../../client.js" */

/** @type {import("../form.js").Field[]} */
const FIELDS = [
  { name: "name", label: "Name", required: true },
  ...LIMIT_FIELDS,
  { name: "limits.max_queued", label: "Most questions waiting", type: "number", placeholder: "No limit" },
  {
    name: "limits.monthly_budget_usd",
    label: "Monthly budget in dollars",
    type: "number",
    placeholder: "No limit",
  },
  {
    name: "limits.user_concurrency",
    label: "Most calls at once for each user",
    type: "number",
    placeholder: "No limit",
    advanced: true,
  },
  {
    name: "limits.user_daily_budget_usd",
    label: "Daily budget for each user, in dollars",
    type: "number",
    placeholder: "No limit",
    advanced: true,
  },
  {
    name: "limits.user_monthly_budget_usd",
    label: "Monthly budget for each user, in dollars",
    type: "number",
    placeholder: "No limit",
    advanced: true,
  },
  {
    name: "allowed_origins",
    label: "Allowed origins",
    type: "lines",
    placeholder: "https://app.example.com",
    hint: "The sites whose pages may call the API, as the widget does.",
  },
  { name: "server_providers", label: "May use the server's own providers", type: "check" },
  { name: "trusted", label: "Trusted: may name private addresses and files on the server", type: "check" },
  {
    name: "retention_days",
    label: "Days to keep chats",
    type: "number",
    placeholder: "For ever",
    advanced: true,
  },
];

/** @param {Client} client @param {string} path */
function keysOf(client, path) {
  /** @type {ReturnType<typeof loading>} */
  const keys = loading(async () => {
    const row = (/** @type {any} */ { id, name, created_at }) => {
      const revoke = async () => (await client.request("DELETE", `${path}/${id}`), keys.reload());
      return h(
        "div",
        { class: "row" },
        h("span", {}, name ?? when(created_at)),
        iconButton("close", "Revoke key", () =>
          confirmDeletion("this key", "It stops working at once, and so do its tokens.", revoke, "Revoke"),
        ),
      );
    };
    const add = async () => (
      showSecret("The new key", (await client.request("POST", path, {})).api_key),
      keys.reload()
    );
    return [
      (await client.list(path)).map(row),
      h("div", {}, button("New key", add, { icon: "plus", kind: "quiet" })),
    ];
  });
  return keys.element;
}

/** @param {import("../page.js").Visit} visit */
export function adminPage(visit) {
  const { client, signal } = visit;
  const figures = overview(visit, ADMIN);
  const deployment = loading(async () => {
    /** @type {{ queue_depth: number, queue_age_seconds: number, workers: { id: string, running_asks: number, slots: number | null, lease_expires_at: string }[] }} */
    const { queue_depth, queue_age_seconds, workers } = await client.request("GET", "v1/deployment");
    const running = workers.reduce((sum, worker) => sum + worker.running_asks, 0);
    const rows = workers.map(({ id, running_asks, slots, lease_expires_at }) => [
      h("code", {}, id),
      new Date(lease_expires_at).toLocaleTimeString(),
      slots ? `${number(running_asks)} of ${number(slots)}` : number(running_asks),
    ]);
    return [
      tiles([
        ["Queue depth", number(queue_depth)],
        ["Longest wait", counted(Math.round(queue_age_seconds), "second")],
        ["Running", number(running)],
        ["Workers", number(workers.length)],
      ]),
      workers.length
        ? table("Workers", ["Worker", "Lease until", "#Running"], rows)
        : h("div", { class: "notice warn" }, "No worker is running, so questions wait."),
    ];
  });
  poll(signal, 2000, deployment.reload);

  /** @param {any} tenant */
  function row(tenant) {
    const path = `v1/tenants/${tenant.id}`;
    const save = async (/** @type {object} */ changed) => (
      await client.request("PATCH", path, changed),
      tenants.reload()
    );
    const remove = async () => (await client.request("DELETE", path), tenants.reload());
    return [
      h(
        "div",
        { class: "row" },
        h("strong", {}, tenant.name),
        tenant.trusted && badge("trusted", "warn"),
        tenant.server_providers && badge("server's providers"),
      ),
      describeLimits(tenant),
      fold("Keys", () => keysOf(client, `${path}/keys`)),
      [
        iconButton("edit", `Edit ${tenant.name}`, () =>
          formDialog({ title: `Edit ${tenant.name}`, fields: FIELDS, value: tenant, save }),
        ),
        iconButton("trash", `Delete ${tenant.name}`, () =>
          confirmDeletion(tenant.name, "All its chats, files, keys and audits are deleted for good.", remove),
        ),
      ],
    ];
  }
  /** @type {ReturnType<typeof loading>} */
  const tenants = loading(async () => {
    const all = await client.list("v1/tenants");
    return all.length
      ? table("Tenants", ["Name", "Limits", "Keys", ""], all.map(row))
      : emptyState("shield", "No tenants yet", "A tenant has its own keys, chats and limits.");
  });
  const save = async (/** @type {object} */ given) => (
    showSecret("The tenant's key", (await client.request("POST", "v1/tenants", given)).api_key),
    tenants.reload()
  );
  const add = button("Add tenant", () => formDialog({ title: "Add tenant", fields: FIELDS, save }), {
    icon: "plus",
    kind: "primary",
  });
  return page(
    "Admin",
    [figures.period, h("a", { class: "button", href: "#/admin/asks" }, "All asks")],
    figures.element,
    h("h2", {}, "Queue and workers"),
    deployment.element,
    h("div", { class: "row spread" }, h("h2", {}, "Tenants"), add),
    tenants.element,
  );
}
