/** MCP servers, and one server's tools, each of which can be tried. */

import { badge, button, emptyState, loading, problem } from "../../ui/controls.js";
import { fill, fold, h } from "../../ui/dom.js";
import { collectionPage } from "../collection.js";
import { form } from "../form.js";
import { page } from "../page.js";

/** @import { Visit } from "../page.js" */

/** @param {Visit} visit */
export function mcpServersPage({ client }) {
  return collectionPage(client, {
    noun: "MCP server",
    route: "mcp_servers",
    icon: "plug",
    hasPages: true,
    purpose:
      "An MCP server offers tools over HTTP. A chat or an assistant that lists it lets the model call them.",
    consequence: "Chats that name it go on without its tools.",
    columns: {
      URL: ({ url }) => h("span", { class: "clamped" }, url),
      Tools: ({ tools }) => tools?.join(", ") ?? "All",
      Approval: ({ approval }) => (approval ? `By the ${approval}` : "None"),
    },
    fields: (_, saved) => [
      { name: "url", label: "URL", required: true, placeholder: "https://tools.example.com/mcp" },
      {
        name: "headers",
        label: "Headers",
        type: "json",
        placeholder: saved ? "Unchanged" : '{"Authorization": "Bearer …"}',
        hint: "They are stored encrypted, and never shown again.",
      },
      {
        name: "approval",
        label: "Who must approve each call",
        type: "select",
        options: ["user", "tenant"],
        placeholder: "Nobody",
      },
      { name: "tools", label: "Only these tools", type: "lines", placeholder: "All", advanced: true },
      {
        name: "timeout_seconds",
        label: "Timeout in seconds",
        type: "number",
        placeholder: "30",
        advanced: true,
      },
    ],
    onSaved: ({ name }, isNew) => isNew && (location.hash = `#/mcp_servers/${name}`),
  });
}

/** Gives arguments to start from, with a blank value for each that is required. @param {any} parameters */
function blankArguments({ properties, required }) {
  /** @type {Record<string, unknown>} */
  const blanks = { number: 0, integer: 0, boolean: false, array: [], object: {} };
  const names = Array.isArray(required) ? required : [];
  return Object.fromEntries(names.map((name) => [name, blanks[properties?.[name]?.type] ?? ""]));
}

/** @param {Visit["client"]} client @param {string} path @param {any} tool */
function trial(client, path, tool) {
  const start = { arguments: blankArguments(tool.parameters) };
  const { element, changes } = form(
    [{ name: "arguments", label: "Arguments", type: "json", placeholder: "{}" }],
    start,
  );
  const output = h("div", { class: "stack", role: "status" });
  async function run() {
    const given = { ...start, ...changes() }.arguments ?? {};
    const { content, is_error, files } = await client.request("POST", `${path}/call`, {
      tool: tool.name,
      arguments: given,
    });
    const fileBadges = files.map((/** @type {any} */ file) => badge(file.content_type));
    fill(
      output,
      is_error ? problem(content) : h("pre", { class: "plain-text" }, content),
      h("div", { class: "row" }, fileBadges),
    );
  }
  return h("div", { class: "stack" }, element, h("div", {}, button("Run", run, { icon: "play" })), output);
}

/** @param {Visit} visit */
export function mcpServerPage({ client, path: [name] }) {
  const path = `v1/mcp_servers/${name}`;
  const card = (/** @type {any} */ tool) =>
    h(
      "section",
      { class: "card stack", "aria-label": tool.name },
      h(
        "div",
        { class: "row" },
        h("strong", {}, tool.name),
        !tool.offered && badge("not offered", "warn"),
        tool.repeatable && badge("safe to repeat"),
      ),
      h(
        "p",
        { class: "hint" },
        tool.problem ? `No model can be given it, because ${tool.problem}.` : tool.description,
      ),
      fold("Parameters", () => h("pre", { class: "plain-text" }, JSON.stringify(tool.parameters, null, 2))),
      fold("Try it", () => trial(client, path, tool)),
    );
  const tools = loading(async () => {
    const all = await client.list(`${path}/tools`);
    return all.length
      ? all.map(card)
      : emptyState("plug", "No tools", "The server answered, and lists none.");
  });
  return page(name, button("Refresh", tools.reload, { icon: "retry" }), tools.element);
}
