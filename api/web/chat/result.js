/** An answer's query: its rows, its SQL, and for a key's holder the means to edit it and run it again. */

import { badge, button, copyButton, download, iconButton, loading, problem } from "../ui/controls.js";
import { chart } from "../ui/chart.js";
import { fill, h } from "../ui/dom.js";
import { counted } from "../ui/format.js";
import { icon } from "../ui/icons.js";
import { resultTable } from "../ui/table.js";
import { codeBlock } from "./markdown.js";
import { openInLink } from "./open-in.js";

/** @import { Client, QueryPreview } from "../client.js" */
/** @import { Context } from "./turn.js" */
/** @typedef {{ run_id: string, columns: string[], rows: unknown[][], truncated: boolean, affected_rows: number | null }} Rows */
/** @typedef {{ version: number, run_id: string, sql: string, edited: boolean, outcome: string, error: string | null, row_count: number | null }} Version */

/** @param {Client} client @param {Rows} result */
export function rowsView(client, result) {
  const { run_id, columns, rows, truncated, affected_rows } = result;
  const count =
    affected_rows === null ? counted(rows.length, "row") : `${counted(affected_rows, "row")} changed`;
  const save = button("Export CSV", () => download(client, `v1/runs/${run_id}?format=csv`, `${run_id}.csv`), {
    icon: "download",
    kind: "quiet",
  });
  return [
    chart(client, result),
    rows.length > 0 && resultTable(result),
    h(
      "div",
      { class: "row spread" },
      h("span", { class: "hint" }, truncated ? `Only the first ${count}` : count),
      columns.length > 0 && save,
    ),
  ];
}

/** @param {string} sql @param {(sql: string) => Promise<unknown>} run @param {() => void} [cancel] */
export function sqlEditor(sql, run, cancel) {
  const input = h(
    "textarea",
    {
      class: "sql-input",
      rows: Math.min(14, sql.split("\n").length + 3),
      "aria-label": "SQL",
      spellcheck: "false",
    },
    sql,
  );
  const alert = h("div");
  const attempt = () => (fill(alert), run(input.value).catch((error) => fill(alert, problem(error))));
  const runButton = button("Run", attempt, { icon: "play", kind: "primary" });
  input.addEventListener(
    "keydown",
    ({ key, ctrlKey, metaKey }) => key === "Enter" && (ctrlKey || metaKey) && runButton.click(),
  );
  const actions = h(
    "div",
    { class: "row" },
    runButton,
    cancel && button("Cancel", cancel),
    h("span", { class: "hint" }, "Ctrl+Enter"),
  );
  return { element: h("div", { class: "stack" }, input, alert, actions), input };
}

/** @param {Context} context @param {string} messageId @param {QueryPreview} query */
export function answerResult({ client, isOwner, formatter }, messageId, query) {
  const path = `v1/messages/${messageId}/sql`;
  const summary = h("summary");
  const element = h("details", { class: "result" }, summary);
  const title = (/** @type {number} */ rows, /** @type {boolean} */ isEdited) =>
    fill(
      summary,
      icon("database"),
      h("strong", {}, "Result"),
      h("span", { class: "hint" }, counted(rows, "row")),
      isEdited && badge("edited", "warn"),
    );
  title(query.affected_rows ?? query.row_count, false);
  /** @type {number | undefined} The latest that succeeded, unless the reader has picked another. */
  let picked;
  /** @type {ReturnType<typeof loading> | undefined} */
  let body;

  /** @param {number | undefined} version */
  const show = (version) => ((picked = version), body?.reload());
  /** @param {string} sql */
  const run = async (sql) => show((await client.request("POST", path, { sql })).version);

  async function load() {
    /** @type {Version[]} */
    const versions = (await client.request("GET", path)).data;
    const shown =
      versions.find(({ version }) => version === picked) ??
      versions.findLast(({ outcome }) => outcome === "ok") ??
      versions[0];
    title(shown.row_count ?? 0, shown.edited);
    const rows =
      shown.outcome === "ok"
        ? rowsView(client, await client.request("GET", `v1/runs/${shown.run_id}`))
        : problem(shown.error ?? shown.outcome);
    const source = h("div", {}, codeBlock(formatter, shown.sql, "sql"));
    const edit = () => {
      const editor = sqlEditor(shown.sql, run, () => show(picked));
      fill(source, editor.element);
      editor.input.focus();
    };
    const saveExample = button(
      "Save as example",
      async () => {
        await client.request("POST", `v1/datasources/${query.datasource}/examples`, {
          message_id: messageId,
          sql: shown.sql,
        });
        saveExample.replaceWith(badge("Saved as example", "good"));
      },
      { icon: "check", kind: "quiet" },
    );
    const option = (/** @type {Version} */ { version, edited, outcome }) =>
      h(
        "option",
        { value: version, selected: version === shown.version },
        `Version ${version}`,
        edited && ", edited",
        outcome !== "ok" && ", failed",
      );
    const tools = h(
      "div",
      { class: "row sql-tools" },
      h("strong", {}, "SQL"),
      versions.length > 1 &&
        h(
          "select",
          { "aria-label": "Version", onchange: (event) => show(Number(event.target.value)) },
          versions.map(option),
        ),
      copyButton("Copy SQL", () => shown.sql),
      // To run a write again takes an edit, which is no slip of the mouse.
      isOwner && [
        iconButton("edit", "Edit SQL", edit),
        query.affected_rows === null && iconButton("retry", "Run again", () => run(shown.sql)),
        query.affected_rows === null && shown.outcome === "ok" && saveExample,
      ],
      isOwner && (await openInLink(client, query.datasource, shown.sql)),
    );
    return [rows, tools, source];
  }

  element.addEventListener(
    "toggle",
    () => element.append(h("div", { class: "result-body" }, (body = loading(load)).element)),
    { once: true },
  );
  /** @type {boolean | undefined} */
  let wasLatest;
  return {
    element,
    /** Older results fold away. @param {boolean} isLatest */
    setLatest(isLatest) {
      if (isLatest !== wasLatest) element.open = wasLatest = isLatest;
    },
  };
}
