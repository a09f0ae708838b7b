/** The tenant's providers, and their keys. */

import { button } from "../../ui/controls.js";
import { fill } from "../../ui/dom.js";
import { counted, number, spaced } from "../../ui/format.js";
import { icon } from "../../ui/icons.js";
import { collectionPage } from "../collection.js";

/** @import { Field } from "../form.js" */

const KINDS = [
  "openai",
  "anthropic",
  "gemini",
  "groq",
  "openrouter",
  "deepseek",
  "mistral",
  "bedrock",
  "azure",
  "vertex",
  "xai",
  "ollama",
  "lmstudio",
  "openai_compatible",
];

/** @type {Field[]} Providers and tenants both have these. */
export const LIMIT_FIELDS = [
  { name: "limits.concurrency", label: "Calls at once", type: "number", placeholder: "No limit" },
  { name: "limits.requests_per_minute", label: "Requests a minute", type: "number", placeholder: "No limit" },
  { name: "limits.tokens_per_minute", label: "Tokens a minute", type: "number", placeholder: "No limit" },
];

/** @param {{ limits: Record<string, number> }} owner */
export function describeLimits({ limits }) {
  return (
    Object.entries(limits)
      .map(([name, value]) => `${spaced(name)}: ${number(value)}`)
      .join(", ") || "None"
  );
}

/** @param {import("../page.js").Visit} visit */
export function providersPage({ client }) {
  const isBedrock = (/** @type {Record<string, string>} */ { kind }) => kind === "bedrock";
  const isVertex = (/** @type {Record<string, string>} */ { kind }) => kind === "vertex";
  return collectionPage(client, {
    noun: "provider",
    icon: "key",
    purpose:
      "A provider is an account with a model vendor, or a server of your own. Its key is stored encrypted, and never shown again.",
    consequence: "Chats that use it can be read, but not asked.",
    columns: {
      Kind: ({ kind }) => kind,
      "Default model": (provider) => provider.default_model,
      Limits: describeLimits,
    },
    fields: (_, saved) => [
      { name: "kind", label: "Kind", type: "select", options: KINDS, required: true },
      { name: "api_key", label: "API key", type: "password", placeholder: saved && "Unchanged" },
      {
        name: "base_url",
        label: "Base URL",
        placeholder: "The vendor's own",
        hint: "If you change it, give the key again.",
      },
      { name: "default_model", label: "Default model" },
      {
        name: "region",
        label: "Region",
        hint: "By default it is us-east-1 for bedrock, and global for vertex.",
        when: (values) => isBedrock(values) || isVertex(values),
      },
      { name: "project", label: "Project", placeholder: "The service account's", when: isVertex },
      {
        name: "credentials",
        label: "Service account",
        type: "password",
        hint: "Paste its JSON key file here, in place of an API key.",
        when: isVertex,
      },
      { name: "access_key_id", label: "Access key id", type: "password", when: isBedrock },
      { name: "secret_access_key", label: "Secret access key", type: "password", when: isBedrock },
      {
        name: "headers",
        label: "More headers",
        type: "password",
        placeholder: saved ? "Unchanged" : '{"x-team": "search"}',
        advanced: true,
      },
      ...LIMIT_FIELDS.map((field) => ({ ...field, advanced: true })),
    ],
    actions({ name }) {
      const test = button(
        "Test",
        async () => {
          const [{ models, error }] = (await client.request("POST", "v1/models/refresh", { provider: name }))
            .data;
          if (error) throw new Error(error);
          fill(test, icon("check"), counted(models, "model"));
        },
        { kind: "quiet" },
      );
      return test;
    },
  });
}
