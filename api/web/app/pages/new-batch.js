/** The dialog that starts a batch, and the preview of what it will ask and cost. */

import { explain } from "../../ui/controls.js";
import { h } from "../../ui/dom.js";
import { money, number } from "../../ui/format.js";
import { loadChoices, modelFields } from "../choices.js";
import { confirmation, formDialog } from "../dialogs.js";

/** A batch with this many questions is always shown before it starts. */
const LARGE = 1000;

/** @type {import("../form.js").Field[]} */
const READING_FIELDS = [
  { name: "sheet", label: "Sheet" },
  {
    name: "encoding",
    label: "Encoding",
    options: ["utf-8", "windows-1252", "windows-1250", "windows-1251", "shift_jis", "gbk"],
  },
  { name: "header_line", label: "Header line", type: "number" },
  { name: "no_header", label: "No header", type: "check" },
  { name: "delimiter", label: "Delimiter", options: [",", ";", "tab", "none"] },
  { name: "quoting", label: "Quoting", type: "select", options: ["double", "backslash", "none"] },
];

/** The server's notes name the fields of its API, and the form has them under other labels. @param {string} note */
function inFormWords(note) {
  const relabel = (/** @type {string} */ text, /** @type {import("../form.js").Field} */ { name, label }) =>
    text.replace(`with \`${name}\``, `with “${label}” under More settings`);
  return `${explain(READING_FIELDS.reduce(relabel, note))}.`;
}

/** @param {any} estimate */
function describeCost({ input_tokens, tokens_per_answer, input_cost_usd, cost_usd }) {
  const size = `${number(input_tokens)} tokens of questions`;
  if (cost_usd === null) return `About ${size}. The model's price is not known.`;
  if (!tokens_per_answer) return `About ${money(cost_usd)}, for ${size}.`;
  return `About ${money(cost_usd)} if each answer has ${tokens_per_answer} tokens, of which ${money(input_cost_usd)} is for ${size}.`;
}

/** @param {any} preview */
function describe({ rows, columns, first_prompts, notes, provider, model, estimate }) {
  const facts = [
    ["Rows", number(rows)],
    ["Columns", columns.join(", ")],
    ...first_prompts.map((/** @type {string} */ prompt) => ["First prompt", prompt.slice(0, 2000)]),
    ["Model", `${model ?? "The default"} on ${provider}`],
    ["Cost", describeCost(estimate)],
  ];
  return [
    notes.map((/** @type {string} */ note) => h("div", { class: "notice warn" }, inFormWords(note))),
    h(
      "dl",
      { class: "preview" },
      facts.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
    ),
  ];
}

/** @param {import("../../client.js").Client} client @param {() => unknown} done */
export async function startBatch(client, done) {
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
      { name: "preview", label: "Show the first prompt and the cost before it starts", type: "check" },
      { name: "column", label: "The column with the questions", advanced: true },
      { name: "schema", label: "JSON schema of each answer", type: "json", advanced: true, when: asks },
      { name: "concurrency", label: "Calls at once", type: "number", placeholder: "100", advanced: true },
      {
        name: "params.max_tokens",
        label: "Most tokens in an answer",
        type: "number",
        advanced: true,
        when: asks,
      },
      ...READING_FIELDS.map((field) => ({
        placeholder: "Worked out from the file",
        ...field,
        advanced: true,
      })),
    ],
    async save({ file, prompt, preview: wantsPreview, ...settings }) {
      const upload = await client.upload(file);
      const batch = { ...settings, file_id: upload.id, prompts: prompt && { answer: prompt } };
      try {
        const preview = await client.request("POST", "v1/batches/preview", batch);
        const isShown = wantsPreview || preview.notes.length || preview.estimate.questions >= LARGE;
        if (isShown && !(await confirmation("Start this batch?", describe(preview), "Start batch")))
          return false;
        await client.request("POST", "v1/batches", batch);
      } finally {
        // A batch keeps its own rows, so the upload is only a copy.
        client.request("DELETE", `v1/files/${upload.id}`).catch(() => {});
      }
      await done();
    },
  });
}
