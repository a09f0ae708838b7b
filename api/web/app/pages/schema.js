/** A datasource's tables, to search and to unfold. */

import { badge, emptyState, loading } from "../../ui/controls.js";
import { fill, fold, h } from "../../ui/dom.js";
import { counted, number } from "../../ui/format.js";
import { table } from "../../ui/table.js";

/**
 * @typedef {{ name: string, type: string, comment: string | null, values: string[] }} Column
 * @typedef {{ schema: string, name: string, kind: string, comment: string | null, estimated_rows: number | null, columns: Column[],
 *   primary_key: string[], soft_delete: string | null, foreign_keys: { columns: string[], target_table: string }[] }} Table
 */

const MAX_SHOWN = 200;

/** @param {Table} described @param {Column} column */
function notes({ primary_key, foreign_keys, soft_delete }, { name, values, comment }) {
  const targets = foreign_keys
    .filter(({ columns }) => columns.includes(name))
    .map((key) => badge(`→ ${key.target_table}`));
  const marks = [
    primary_key.includes(name) && badge("key", "good"),
    soft_delete === name && badge("soft delete", "warn"),
    targets,
  ];
  return h("div", { class: "row" }, marks, [values.join(" | "), comment].filter(Boolean).join(". "));
}

/** @param {import("../page.js").Visit} visit @param {string} path */
export function schemaBrowser({ client, path: [datasource] }, path) {
  return loading(async () => {
    /** @type {{ tables: Table[], dialect: string }} */
    const { tables, dialect } = await client.request("GET", `${path}/schema`);
    if (!tables.length)
      return emptyState("database", "No tables", "The database is empty, or its login may read nothing.");
    const hasSchemas = tables.some(({ schema }) => schema !== tables[0].schema);
    const mark = ["mysql", "mariadb"].includes(dialect) ? "`" : '"';
    const quote = (/** @type {string} */ name) =>
      /^[a-z_][a-z_0-9]*$/.test(name) ? name : mark + name.replaceAll(mark, mark + mark) + mark;

    /** @param {Table} shown @param {Column[]} matches */
    function entry(shown, matches) {
      const parts = hasSchemas ? [shown.schema, shown.name] : [shown.name];
      const size = [
        counted(shown.columns.length, "column"),
        shown.estimated_rows && `about ${counted(shown.estimated_rows, "row")}`,
      ]
        .filter(Boolean)
        .join(", ");
      const summary = [
        h("strong", {}, parts.join(".")),
        shown.kind !== "table" && badge(shown.kind),
        h("span", { class: "hint" }, size),
        matches.slice(0, 4).map(({ name }) => badge(name, "good")),
      ];
      const sql = encodeURIComponent(`SELECT * FROM ${parts.map(quote).join(".")}`);
      const details = () => [
        shown.comment && h("p", {}, shown.comment),
        table(
          `Columns of ${shown.name}`,
          ["Column", "Type", "Notes"],
          shown.columns.map((column) => [h("code", {}, column.name), column.type, notes(shown, column)]),
        ),
        h("a", { href: `#/datasources/${datasource}/query?sql=${sql}` }, "Query this table"),
      ];
      return fold(summary, details, "result");
    }

    const [list, search] = [
      h("div", { class: "stack tight" }),
      h("input", {
        type: "search",
        placeholder: `Search ${counted(tables.length, "table")} and their columns`,
        "aria-label": "Search the schema",
      }),
    ];
    function draw() {
      const wanted = search.value.trim().toLowerCase();
      const has = (/** @type {{ name: string, comment: string | null }} */ { name, comment }) =>
        `${name} ${comment ?? ""}`.toLowerCase().includes(wanted);
      const found = [
        ...tables.filter(has),
        ...tables.filter((other) => !has(other) && other.columns.some(has)),
      ];
      const rest =
        found.length > MAX_SHOWN
          ? `And ${number(found.length - MAX_SHOWN)} more. Search to narrow them down.`
          : !found.length && "No table or column matches.";
      fill(
        list,
        found.slice(0, MAX_SHOWN).map((shown) => entry(shown, wanted ? shown.columns.filter(has) : [])),
        h("p", { class: "hint", role: "status" }, rest),
      );
    }
    search.addEventListener("input", draw);
    draw();
    return [search, list];
  }).element;
}
