/** Batches: a file of questions in, and a file of answers out. */

import { badge, button, download, emptyState, iconButton, loading } from "../../ui/controls.js";
import { h } from "../../ui/dom.js";
import { money, number, when } from "../../ui/format.js";
import { table } from "../../ui/table.js";
import { confirmDeletion } from "../dialogs.js";
import { page, poll } from "../page.js";
import { startBatch } from "./new-batch.js";

/** @type {Record<string, string>} */
const TONES = { completed: "good", paused: "warn" };

/** @param {import("../page.js").Visit} visit */
export function batchesPage({ client, signal }) {
  let [isRunning, limit] = [false, 25];

  /** @param {any} batch */
  function row({ id, kind, status, error, counts, usage, filename, provider, model, created_at }) {
    const { total, completed, failed, cut_off } = counts;
    const stem = filename ? `${filename.replace(/\.\w+$/, "")}-answers` : id;
    const path = `v1/batches/${id}`;
    const act =
      (/** @type {string} */ method, route = "") =>
      async () => (await client.request(method, path + route), list.reload());
    const save = (/** @type {string} */ format) =>
      button(
        format.toUpperCase(),
        () => download(client, `${path}/results?format=${format}`, `${stem}.${format}`),
        { icon: "download", kind: "quiet" },
      );
    const done = [
      `${number(completed)} of ${number(total)}`,
      cut_off && `${number(cut_off)} cut off`,
      failed && `${number(failed)} failed`,
    ]
      .filter(Boolean)
      .join(", ");
    const about = [kind === "embed" && "embeddings", model ?? provider, when(created_at)].filter(Boolean);
    return [
      [
        h("strong", { class: "filename" }, filename ?? "No file"),
        h("div", { class: "hint" }, about.join(" · ")),
      ],
      [badge(status, TONES[status]), error && h("div", { class: "hint" }, error.message)],
      [
        h("progress", { max: total, value: completed + failed, "aria-label": done }),
        h("div", { class: "hint" }, done),
      ],
      money(usage.cost_usd),
      [
        [save("csv"), save("xlsx"), save("jsonl")],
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
    return [table("Batches", ["Batch", "Status", "Progress", "#Cost", ""], data.map(row)), older];
  });
  poll(signal, 1000, () => isRunning && list.reload());
  return page(
    "Batches",
    button("New batch", () => startBatch(client, list.reload), { icon: "plus", kind: "primary" }),
    list.element,
  );
}
