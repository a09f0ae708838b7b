/** A question, which can be edited in its place. */

import { button, download, iconButton } from "../ui/controls.js";
import { fill, h } from "../ui/dom.js";
import { moment } from "../ui/format.js";

/** @import { Client, Message, StoredFile } from "../client.js" */

/** @param {Client} client @param {string} text @param {StoredFile[]} files */
export function question(client, text, files) {
  const chip = (/** @type {StoredFile} */ file) =>
    button(file.filename, () => download(client, `v1/files/${file.id}/content`, file.filename), {
      icon: "file",
      kind: "chip",
    });
  return h(
    "div",
    { class: "question", role: "group", "aria-label": "You" },
    files.length > 0 && h("div", { class: "chips" }, files.map(chip)),
    text && h("div", { class: "bubble-text", dir: "auto" }, text),
  );
}

/** It is shown only where a chat is being looked into. @param {Message} message */
export const timeOf = ({ created_at }) =>
  h("time", { class: "hint", datetime: created_at }, moment(created_at));

/** @param {Client} client @param {Message} message */
export function editableQuestion(client, message) {
  const element = h("div", { class: "asked" });
  const edit = iconButton("edit", "Edit question", showEditor);
  const show = () =>
    fill(element, question(client, message.content, message.attachments), timeOf(message), edit);

  function showEditor() {
    const text = h("textarea", { "aria-label": "Question", dir: "auto", rows: 3 }, message.content);
    const save = button("Ask again", () => client.edit(message.chat_id, message, text.value), {
      kind: "primary",
    });
    const cancel = button("Cancel", () => (show(), edit.focus()), { kind: "quiet" });
    text.addEventListener("keydown", (/** @type {KeyboardEvent} */ event) => {
      const chosen = event.key === "Escape" ? cancel : event.key === "Enter" && !event.shiftKey && save;
      if (!chosen || event.isComposing) return;
      // In the widget, Escape would otherwise close the panel too.
      event.stopPropagation();
      event.preventDefault();
      chosen.click();
    });
    const hint = h("span", { class: "hint" }, "This replaces all that came after it.");
    fill(
      element,
      h("div", { class: "question-editor" }, text, h("div", { class: "row" }, hint, cancel, save)),
    );
    text.focus();
  }

  show();
  return element;
}
