/** Saved chat settings. */

import { h } from "../../ui/dom.js";
import { loadChoices, settingFields } from "../choices.js";
import { collectionPage } from "../collection.js";

/** @param {import("../page.js").Visit} visit */
export function assistantsPage({ client }) {
  return collectionPage(client, {
    noun: "assistant",
    icon: "assistant",
    purpose:
      "An assistant is a saved set of instructions, model, tools and datasource. Chats, batches and the widget start from one.",
    consequence: "Chats that use it can be read, but not asked.",
    fields: async () => settingFields(await loadChoices(client)),
    columns: {
      Instructions: ({ instructions }) => h("span", { class: "clamped" }, instructions),
      Model: ({ provider, model }) => model ?? provider ?? "Default",
      Uses: ({ datasource, tools }) => [datasource, ...(tools ?? [])].filter(Boolean).join(", "),
    },
    actions: ({ name }) => h("a", { class: "button quiet", href: `#/?assistant=${name}` }, "Chat"),
  });
}
