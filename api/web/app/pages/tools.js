/** The tools that models may call. */

import { h } from "../../ui/dom.js";
import { collectionPage } from "../collection.js";
import { showSecret } from "../dialogs.js";

const EXAMPLE = JSON.stringify({
  type: "object",
  properties: { city: { type: "string" } },
  required: ["city"],
});

/** @param {import("../page.js").Visit} visit */
export function toolsPage({ client }) {
  return collectionPage(client, {
    noun: "tool",
    icon: "tool",
    purpose:
      "A tool is something that a model may ask for. askd posts the call to your URL, or waits for your client to run it.",
    consequence: "Chats that name it go on without it.",
    columns: {
      Description: ({ description }) => h("span", { class: "clamped" }, description),
      "Run by": ({ url }) => url ?? "The client",
      Approval: ({ approval }) => (approval ? `By the ${approval}` : "None"),
    },
    fields: (_, saved) => [
      {
        name: "description",
        label: "Description",
        type: "area",
        required: true,
        hint: "The model goes by this to tell when to call it.",
      },
      { name: "parameters", label: "Parameters", type: "json", placeholder: EXAMPLE, hint: "A JSON schema." },
      { name: "url", label: "URL", placeholder: "None: the client runs it" },
      {
        name: "approval",
        label: "Who must approve each call",
        type: "select",
        options: ["user", "tenant"],
        placeholder: "Nobody",
      },
      {
        name: "secret",
        label: "Signing secret",
        type: "password",
        placeholder: saved ? "Unchanged" : "Made for you",
        advanced: true,
      },
      { name: "timeout_seconds", label: "Timeout in seconds", type: "number", advanced: true },
    ],
    onSaved: ({ secret }) => secret && showSecret("The secret that signs its calls", secret),
  });
}
