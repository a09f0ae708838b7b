/** A datasource's checked examples. */

import { button, emptyState, iconButton, loading } from "../../ui/controls.js";
import { h } from "../../ui/dom.js";
import { table } from "../../ui/table.js";
import { confirmDeletion, formDialog } from "../dialogs.js";

const PURPOSE =
  "The model is shown the examples that are closest to a question. Save one from an answer, or add it here.";

/** @param {import("../page.js").Visit} visit @param {string} path */
export function exampleList({ client }, path) {
  const add = () =>
    formDialog({
      title: "Add example",
      fields: [
        { name: "question", label: "Question", required: true },
        {
          name: "sql",
          label: "SQL",
          type: "area",
          required: true,
          hint: "It is run once, and must be a read.",
        },
      ],
      async save(example) {
        await client.request("POST", `${path}/examples`, example);
        list.reload();
      },
    });

  /** @param {{ id: string, question: string, sql: string }} example */
  function row({ id, question, sql }) {
    const remove = async () => {
      await client.request("DELETE", `${path}/examples/${id}`);
      list.reload();
    };
    return [
      h("div", { class: "audit-sql" }, h("strong", {}, question), h("code", {}, sql)),
      iconButton("trash", `Delete ${question}`, () =>
        confirmDeletion("this example", "The model is no longer shown it.", remove),
      ),
    ];
  }

  /** @type {ReturnType<typeof loading>} */
  const list = loading(async () => {
    const examples = await client.list(`${path}/examples`);
    if (!examples.length) return emptyState("check", "No examples yet", PURPOSE);
    return [
      h("p", { class: "lead" }, PURPOSE),
      table("Examples", ["Question and SQL", ""], examples.map(row)),
    ];
  });
  return [h("div", { class: "row" }, button("Add example", add, { icon: "plus" })), list.element];
}
