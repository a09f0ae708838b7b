/** Where a question is written: with attachments, dictation, and the buttons to send and to stop. */

import { button, explain, iconButton } from "../ui/controls.js";
import { fill, h } from "../ui/dom.js";
import { icon } from "../ui/icons.js";
import { dictation } from "./dictation.js";

/** @import { Client, StoredFile } from "../client.js" */

/** @typedef {{ name: string, stored: Promise<StoredFile>, isReady?: boolean }} Attachment */

/**
 * @param {object} options
 * @param {Client} options.client
 * @param {(text: string, files: StoredFile[]) => Promise<void>} options.send If it throws, the text comes back.
 * @param {() => Promise<unknown>} options.stop
 * @param {boolean} options.takesFiles
 */
export function composer({ client, send, stop, takesFiles }) {
  /** @type {Attachment[]} */
  let attachments = [];
  const input = h("textarea", {
    rows: 1,
    dir: "auto",
    placeholder: "Ask anything",
    "aria-label": "Message",
    enterkeyhint: "send",
  });
  const picker = h("input", { type: "file", multiple: true, hidden: true });
  const [chips, alert] = [h("div", { class: "chips" }), h("p", { class: "composer-error", role: "alert" })];
  const sendButton = h(
    "button",
    { type: "submit", class: "icon-button round", "aria-label": "Send", title: "Send" },
    icon("send"),
  );
  const stopButton = button("Stop", stop, { icon: "stop", iconOnly: true, kind: "round" });
  const microphone = dictation(input, refresh, (why) => (alert.textContent = why));
  const actions = h(
    "div",
    { class: "composer-actions" },
    takesFiles && iconButton("attach", "Attach files", () => picker.click()),
    microphone?.button,
    stopButton,
    sendButton,
  );
  const element = h(
    "form",
    { class: "composer", onsubmit: submit },
    alert,
    h("div", { class: "composer-box" }, chips, input, actions, picker),
  );
  let isBusy = false;

  function refresh() {
    const isEmpty = !input.value.trim() && !attachments.length;
    [sendButton.disabled, sendButton.hidden, stopButton.hidden] = [isEmpty, isBusy && isEmpty, !isBusy];
    input.style.height = "auto";
    if (input.value) input.style.height = `${input.scrollHeight}px`;
  }

  /** @param {Attachment[]} list */
  function setAttachments(list) {
    attachments = list;
    const remove = (/** @type {Attachment} */ gone) =>
      setAttachments(attachments.filter((kept) => kept !== gone));
    const chip = (/** @type {Attachment} */ one) =>
      h(
        "span",
        { class: `chip ${one.isReady ? "" : "working"}` },
        icon("file"),
        h("span", {}, one.name),
        iconButton("close", `Remove ${one.name}`, () => remove(one)),
      );
    fill(chips, attachments.map(chip));
    refresh();
  }

  /** @param {Iterable<File>} files */
  function attach(files) {
    alert.textContent = "";
    for (const file of files) {
      /** @type {Attachment} */
      const attachment = { name: file.name, stored: client.upload(file) };
      setAttachments([...attachments, attachment]);
      attachment.stored.then(
        () => ((attachment.isReady = true), setAttachments(attachments)),
        (error) => {
          alert.textContent = `${file.name}: ${error.message}`;
          setAttachments(attachments.filter((kept) => kept !== attachment));
        },
      );
    }
  }

  /** @param {Event} [event] */
  async function submit(event) {
    event?.preventDefault();
    const [text, sent] = [input.value.trim(), attachments];
    if (!text && !sent.length) return;
    microphone?.stop();
    [input.value, alert.textContent] = ["", ""];
    setAttachments([]);
    try {
      await send(text, await Promise.all(sent.map(({ stored }) => stored)));
    } catch (error) {
      input.value = [text, input.value].filter(Boolean).join("\n");
      alert.textContent = explain(error);
      setAttachments([...sent.filter(({ isReady }) => isReady), ...attachments]);
    }
  }

  input.addEventListener("input", refresh);
  input.addEventListener("keydown", (event) => {
    // While an input method is composing, Enter picks a word.
    if (event.key === "Enter" && !event.shiftKey && !event.isComposing) submit(event);
  });
  input.addEventListener("paste", (event) => {
    // A spreadsheet puts a picture of the cells beside their text, and the text is what is meant.
    const data = event.clipboardData;
    if (!data?.files.length || (data.types.includes("text/html") && data.getData("text/plain"))) return;
    event.preventDefault();
    attach(data.files);
  });
  picker.addEventListener("change", () => (attach([...(picker.files ?? [])]), (picker.value = "")));
  refresh();

  return {
    element,
    attach,
    focus: () => input.focus(),
    /** @param {string} text */
    sendText: (text) => ((input.value = text), submit()),
    /** @param {boolean} busy */
    setBusy: (busy) => busy !== isBusy && ((isBusy = busy), refresh()),
    stopListening: () => microphone?.stop(),
  };
}
