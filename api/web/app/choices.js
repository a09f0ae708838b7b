/** What a chat, an assistant or a batch can be set to use. */

/** @import { Field } from "./form.js" */

/** @typedef {{ id: string, provider: string, name: string | null, capabilities: string[] | null }} Model */
/** @typedef {{ models: Model[], providers: string[], defaultProvider?: string, datasources: { name: string, examples: string[] }[], assistants: string[], tools: string[], mcpServers: string[] }} Choices */

/** @param {import("../client.js").Client} client @returns {Promise<Choices>} */
export async function loadChoices(client) {
  const lists = [
    "models?available=true",
    "provider_statuses",
    "datasources",
    "assistants",
    "tools",
    "mcp_servers",
  ].map((path) => client.list(`v1/${path}`));
  const [models, providers, datasources, assistants, tools, mcpServers] = await Promise.all(lists);
  const names = (/** @type {{ name: string }[]} */ items) => items.map(({ name }) => name);
  return {
    models,
    datasources,
    providers: names(providers),
    defaultProvider: providers.find((provider) => provider.is_default)?.name,
    assistants: names(assistants),
    mcpServers: names(mcpServers),
    tools: [...new Set([...names(tools), "current_time"])],
  };
}

/** @param {Choices} choices @returns {Field[]} */
export function modelFields({ providers, defaultProvider, models }) {
  const placeholder = defaultProvider ? `The default (${defaultProvider})` : "The one that has the model";
  return [
    { name: "provider", label: "Provider", type: "select", options: providers, placeholder },
    {
      name: "model",
      label: "Model",
      options: models.map(({ id }) => id),
      placeholder: "The provider's default",
    },
  ];
}

/** @param {Choices} choices @returns {Field[]} */
export function settingFields(choices) {
  return [
    {
      name: "instructions",
      label: "Instructions",
      type: "area",
      placeholder: "Answer briefly, and in the user's language.",
    },
    ...modelFields(choices),
    {
      name: "datasource",
      label: "Datasource",
      type: "select",
      options: choices.datasources.map(({ name }) => name),
    },
    { name: "tools", label: "Tools", type: "checks", options: choices.tools },
    {
      name: "mcp_servers",
      label: "MCP servers",
      type: "checks",
      options: choices.mcpServers,
      when: () => choices.mcpServers.length > 0,
    },
    { name: "params.temperature", label: "Temperature", type: "number", advanced: true },
    { name: "params.max_tokens", label: "Most tokens in an answer", type: "number", advanced: true },
    {
      name: "params.reasoning_effort",
      label: "Reasoning effort",
      options: ["low", "medium", "high"],
      advanced: true,
    },
    { name: "schema", label: "JSON schema for every answer", type: "json", advanced: true },
  ];
}
