/** Saved chat settings. */

import { button } from "../../ui/controls.js";
import { h } from "../../ui/dom.js";
import { loadChoices, settingFields } from "../choices.js";
import { collectionPage } from "../collection.js";
import { showSecret } from "../dialogs.js";

/** @type {import("../form.js").Field[]} */
const PUBLIC_FIELDS = [
  {
    name: "public.daily_budget_usd",
    label: "Daily budget for visitors, in dollars",
    hint: "With a budget, anyone on your allowed origins may ask it without signing in.",
  },
  { name: "public.monthly_budget_usd", label: "Monthly budget for visitors, in dollars" },
].map((field) => ({
  ...field,
  type: "number",
  placeholder: "Not public",
  advanced: true,
  isOptionalGroup: true,
}));

/** @param {import("../../client.js").Client} client @param {string} assistant */
async function showScriptTag(client, assistant) {
  const { id, allowed_origins } = await client.request("GET", "v1/tenant");
  const tag = `<script src="${client.url}widget.js" data-tenant="${id}" data-assistant="${assistant}" defer></script>`;
  const advice = allowed_origins.length
    ? `Put this in a page on ${allowed_origins.join(" or ")}.`
    : "Put this in your page, and have the admin add its site to the tenant's allowed origins.";
  showSecret("A chat bubble for visitors", tag, advice);
}

/** @param {import("../page.js").Visit} visit */
export function assistantsPage({ client }) {
  return collectionPage(client, {
    noun: "assistant",
    icon: "assistant",
    purpose:
      "An assistant is a saved set of instructions, model, tools and datasource. Chats, batches and the widget start from one.",
    consequence: "Chats that use it can be read, but not asked.",
    fields: async () => [...settingFields(await loadChoices(client)), ...PUBLIC_FIELDS],
    columns: {
      Instructions: ({ instructions }) => h("span", { class: "clamped" }, instructions),
      Model: ({ provider, model }) => model ?? provider ?? "Default",
      Uses: ({ datasource, tools, mcp_servers }) =>
        [datasource, ...(tools ?? []), ...(mcp_servers ?? [])].filter(Boolean).join(", "),
    },
    actions: ({ name, public: access }) => [
      access && button("Script tag", () => showScriptTag(client, name), { kind: "quiet" }),
      h("a", { class: "button quiet", href: `#/?assistant=${name}` }, "Chat"),
    ],
  });
}
