/** The tenant's providers, and their keys. */

import { badge, button } from "../../ui/controls.js";
import { h } from "../../ui/dom.js";
import { counted, number, spaced, when } from "../../ui/format.js";
import { collectionPage } from "../collection.js";

/** @import { Client } from "../../client.js" */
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

/** The tenant's own providers and then the server's, each with its status. @param {Client} client */
async function loadProviders(client) {
  const [own, statuses] = await Promise.all([
    client.list("v1/providers"),
    client.list("v1/provider_statuses"),
  ]);
  const withStatus = own.map((provider) => ({
    ...provider,
    status: statuses.find(({ name }) => name === provider.name),
  }));
  // `echo` is worth a row only while it is what answers.
  const servers = statuses.filter(
    ({ is_servers, is_default, kind }) => is_servers && (is_default || kind !== "echo"),
  );
  return [...withStatus, ...servers.map((status) => ({ ...status, status, isFixed: true }))];
}

/** @param {any} provider @param {string} [test] How the test that this page began stands. */
function describeStatus({ kind, status }, test) {
  const { is_default, is_servers, last_error } = status ?? {};
  const badges = [
    is_default && badge("Default"),
    is_servers && badge("The server's"),
    test ? badge(test, test === "Works" ? "good" : "") : last_error && badge("Failed", "bad"),
  ];
  return [
    h("div", { class: "row" }, badges),
    kind === "echo" &&
      h("div", { class: "hint" }, "It only repeats the question. Add a provider for real answers."),
    last_error && h("div", { class: "hint" }, `${when(last_error.at)}: ${last_error.message}`),
  ];
}

/** @param {Client} client @param {string} name */
async function describeUses(client, name) {
  const { assistants, datasources, batches, chats } = await client.request(
    "GET",
    `v1/providers/${name}/uses`,
  );
  const uses = [
    ...assistants.map((/** @type {string} */ assistant) => `The assistant ${assistant}`),
    ...datasources.map((/** @type {string} */ datasource) => `The datasource ${datasource}`),
    ...batches.map((/** @type {string} */ batch) => `The batch ${batch}`),
    ...(chats ? [counted(chats, "chat")] : []),
  ];
  if (!uses.length) return h("p", {}, "No assistant, datasource, batch or chat uses it.");
  return [
    h(
      "p",
      {},
      "These use it. They stop answering until they are given another, unless a default takes its place.",
    ),
    h(
      "ul",
      {},
      uses.map((use) => h("li", {}, use)),
    ),
  ];
}

/** @param {import("../page.js").Visit} visit */
export function providersPage({ client }) {
  const isBedrock = (/** @type {Record<string, string>} */ { kind }) => kind === "bedrock";
  const isVertex = (/** @type {Record<string, string>} */ { kind }) => kind === "vertex";
  /** @type {Map<string, "Testing" | "Works">} */
  const tests = new Map();

  /** The server keeps the error of one that fails. @param {string} name @param {() => unknown} reload */
  async function test(name, reload) {
    tests.set(name, "Testing");
    reload();
    const { error } = await client.request("POST", `v1/providers/${name}/test`).catch((error) => ({ error }));
    if (error) tests.delete(name);
    else tests.set(name, "Works");
    reload();
  }

  return collectionPage(client, {
    noun: "provider",
    icon: "key",
    purpose:
      "A provider is an account with a model vendor, or a server of your own. Its key is stored encrypted, and never shown again.",
    consequence: ({ name }) => describeUses(client, name),
    load: () => loadProviders(client),
    onSaved: ({ name }, _, reload) => test(name, reload),
    columns: {
      Kind: ({ kind }) => kind,
      "Default model": (provider) => provider.default_model ?? provider.status?.default_model,
      Limits: (provider) => !provider.isFixed && describeLimits(provider),
      Status: (provider) => describeStatus(provider, tests.get(provider.name)),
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
    actions: ({ name }, _, reload) => button("Test", () => test(name, reload), { kind: "quiet" }),
  });
}
