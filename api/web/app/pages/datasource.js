/** One datasource: its status and context, its schema, a place to run SQL, its examples, and its audit. */

import { rowsView, sqlEditor } from "../../chat/result.js";
import { button, loading, problem } from "../../ui/controls.js";
import { fill, fold, h } from "../../ui/dom.js";
import { number } from "../../ui/format.js";
import { edit } from "../collection.js";
import { page, poll, tiles } from "../page.js";
import { auditLog } from "./audit.js";
import { DATASOURCES } from "./datasources.js";
import { exampleList } from "./examples.js";
import { schemaBrowser } from "./schema.js";

/** @import { Visit } from "../page.js" */

/** @type {Record<string, string>} */
const PRODUCTS = {
  postgres: "PostgreSQL",
  mysql: "MySQL",
  mariadb: "MariaDB",
  sqlite: "SQLite",
  oracle: "Oracle",
};

/** @type {Record<string, (visit: Visit, path: string) => import("../../ui/dom.js").Child>} */
const TABS = { overview, schema: schemaBrowser, query: sqlConsole, examples: exampleList, audit: auditLog };

/** @param {Visit} visit */
export function datasourcePage(visit) {
  const [name, given] = visit.path;
  const [path, tab] = [`v1/datasources/${name}`, Object.hasOwn(TABS, given) ? given : "overview"];
  const link = (/** @type {string} */ to) =>
    h("a", { href: `#/datasources/${name}/${to}`, "aria-current": to === tab && "page" }, to);
  const change = async () =>
    edit(visit.client, DATASOURCES, await visit.client.request("GET", path), () =>
      dispatchEvent(new Event("hashchange")),
    );
  const actions = [
    button("Settings", change, { icon: "settings" }),
    h("a", { class: "button primary", href: `#/?datasource=${name}` }, "Ask"),
  ];
  return page(
    name,
    actions,
    h("nav", { class: "tabs", "aria-label": "Datasource" }, Object.keys(TABS).map(link)),
    TABS[tab](visit, path),
  );
}

/** @param {Visit} visit @param {string} path */
function overview({ client, signal }, path) {
  let isIndexing = false;
  const status = loading(async () => {
    const { dialect, version, tables, files, chunks, vectors, index, hidden, warnings } =
      await client.request("GET", `${path}/status`);
    isIndexing = index.state === "queued" || index.state === "running";
    const figures = /** @type {[string, number][]} */ ([
      ["Tables", tables],
      ["Code files", files],
      ["Chunks", chunks],
      ["With vectors", vectors],
    ]);
    return [
      h(
        "div",
        { class: "notice good", role: "status" },
        `Connected to ${PRODUCTS[dialect]} ${version}, at ${new Date().toLocaleTimeString()}.`,
      ),
      warnings.map((/** @type {string} */ warning) => h("div", { class: "notice warn" }, warning)),
      index.error && problem(`Indexing failed: ${index.error}`),
      isIndexing &&
        h(
          "p",
          { class: "working" },
          index.to_embed ? `Embedding ${number(index.embedded)} of ${number(index.to_embed)}` : "Indexing",
        ),
      tiles(figures.map(([label, count]) => [label, number(count)])),
      hidden.length > 0 &&
        fold(`Hidden tables and columns (${hidden.length})`, () =>
          h("pre", { class: "output" }, hidden.join("\n")),
        ),
    ];
  });
  poll(signal, 1000, () => isIndexing && ((isIndexing = false), status.reload()));
  const refresh = async () => (await client.request("POST", `${path}/index`), status.reload());

  const context = loading(async () => {
    const input = h(
      "textarea",
      {
        id: "context",
        rows: 10,
        placeholder: "Revenue is the sum of orders.total, without returned orders.",
      },
      (await client.request("GET", path)).context,
    );
    const saved = h(
      "span",
      { class: "hint", role: "status" },
      "Markdown: what the model should know about the data.",
    );
    const save = async () => (
      await client.request("PATCH", path, { context: input.value || null }),
      fill(saved, "Saved."),
      status.reload()
    );
    return [
      h("div", { class: "field" }, h("label", { for: "context" }, "Context"), input),
      h("div", { class: "row" }, button("Save context", save), saved),
    ];
  });
  return [
    h(
      "div",
      { class: "row" },
      button("Test connection", status.reload, { icon: "check" }),
      button("Refresh schema and code", refresh, { icon: "retry" }),
    ),
    status.element,
    context.element,
  ];
}

/** @param {Visit} visit @param {string} path */
function sqlConsole({ client, query }, path) {
  const output = h(
    "div",
    { class: "stack" },
    h("p", { class: "hint" }, "It goes through the same guard as a model's SQL, and into the audit."),
  );
  const run = async (/** @type {string} */ sql) => (
    fill(output),
    fill(output, rowsView(client, await client.request("POST", `${path}/query`, { sql })))
  );
  const editor = sqlEditor(query.get("sql") ?? "", run);
  Object.assign(editor.input, { placeholder: "SELECT …", autofocus: true });
  return [editor.element, output];
}
