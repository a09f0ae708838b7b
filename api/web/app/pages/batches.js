/** Batches: a file of questions in, and a file of answers out. */

import { badge, button, download, emptyState, iconButton, loading } from "../../ui/controls.js";
import { h } from "../../ui/dom.js";
import { money, number, when } from "../../ui/format.js";
import { table } from "../../ui/table.js";
import { loadChoices, modelFields } from "../choices.js";
import { confirmDeletion, formDialog } from "../dialogs.js";
import { page, poll } from "../page.js";

/** @type {Record<string, string>} */
const TONES = { completed: "good", paused: "warn" };

/** @param {import("../../client.js").Client} client @param {() => unknown} done */
async function startBatch(client, done) {
  const choices = await loadChoices(client);
  const asks = (/** @type {Record<string, string>} */ { kind }) => kind === "ask";
  formDialog({
    title: "New batch",
    label: "Start",
    fields: [
      {
        name: "file",
        label: "File",
        type: "file",
        required: true,
        hint: "CSV, Excel, JSON, JSON Lines, or text with a question on each line.",
      },
      { name: "kind", label: "Kind", type: "select", options: ["ask", "embed"], required: true },
      {
        name: "prompt",
        label: "Prompt",
        type: "area",
        placeholder: "Summarise: {{text}}",
        hint: "Names columns in double braces. Without one, each row's own question is asked.",
        when: asks,
      },
      ...modelFields(choices),
      {
        name: "assistant",
        label: "Assistant",
        type: "select",
        options: choices.assistants,
        advanced: true,
        when: asks,
      },
      { name: "column", label: "The column with the questions", advanced: true },
      { name: "schema", label: "JSON schema of each answer", type: "json", advanced: true, when: asks },
      { name: "concurrency", label: "Calls at once", type: "number", placeholder: "100", advanced: true },
    ],
    async save({ file, prompt, ...settings }) {
      await client.request("POST", "v1/batches", {
        ...settings,
        file_id: (await client.upload(file)).id,
        prompts: prompt && { answer: prompt },
      });
      await done();
    },
  });
}

/** @param {import("../page.js").Visit} visit */
export function batchesPage({ client, signal }) {
  let [isRunning, limit] = [false, 25];

  /** @param {any} batch */
  function row({ id, kind, status, error, counts: { total, completed, failed }, usage, created_at }) {
    const path = `v1/batches/${id}`;
    const act =
      (/** @type {string} */ method, route = "") =>
      async () => (await client.request(method, path + route), list.reload());
    const save = (/** @type {string} */ format) =>
      button(
        format.toUpperCase(),
        () => download(client, `${path}/results?format=${format}`, `${id}.${format}`),
        { icon: "download", kind: "quiet" },
      );
    const done = `${number(completed)} of ${number(total)}${failed ? `, ${number(failed)} failed` : ""}`;
    return [
      [h("span", { class: "one-line" }, when(created_at)), h("div", { class: "hint" }, kind)],
      [badge(status, TONES[status]), error && h("div", { class: "hint" }, error.message)],
      [
        h("progress", { max: total, value: completed + failed, "aria-label": done }),
        h("div", { class: "hint" }, done),
      ],
      money(usage.cost_usd),
      [
        [save("csv"), save("jsonl")],
        status === "running"
          ? iconButton("stop", "Cancel", act("POST", "/cancel"))
          : completed < total && iconButton("retry", "Retry the rest", act("POST", "/retry")),
        iconButton("trash", "Delete", () =>
          confirmDeletion("this batch", "Its rows and results go with it.", act("DELETE")),
        ),
      ],
    ];
  }

  /** @type {ReturnType<typeof loading>} */
  const list = loading(async () => {
    const { data, next_cursor } = await client.request("GET", `v1/batches?limit=${limit}`);
    isRunning = data.some((/** @type {any} */ { status }) => status === "running");
    if (!data.length)
      return emptyState(
        "batch",
        "No batches yet",
        "Upload a spreadsheet of questions, and get it back with the answers beside them.",
      );
    const older =
      next_cursor &&
      limit < 1000 &&
      h(
        "div",
        {},
        button("Older", () => ((limit += 25), list.reload())),
      );
    return [table("Batches", ["Started", "Status", "Progress", "#Cost", ""], data.map(row)), older];
  });
  poll(signal, 1000, () => isRunning && list.reload());
  return page(
    "Batches",
    button("New batch", () => startBatch(client, list.reload), { icon: "plus", kind: "primary" }),
    list.element,
  );
}
