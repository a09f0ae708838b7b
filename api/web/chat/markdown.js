/** Text that is formatted by the server, a paragraph at a time as it streams. Until then it shows plain. */

import { copyButton } from "../ui/controls.js";
import { h, setRendered } from "../ui/dom.js";

/** @import { Client } from "../client.js" */

const MAX_TEXTS = 100;
/** A request's body may have 1 MiB, and JSON can spend six bytes on a character. */
const MAX_CHARS = 170_000;
/** Between two requests, which keeps a long answer well within a token's rate. */
const PAUSE_MS = 200;
const RETRY_MS = 2000;

/** How much of `text` will not change any more: up to its last blank line outside a code fence. @param {string} text */
function finishedLength(text) {
  let [length, finished, fence] = [0, 0, ""];
  for (const line of text.split("\n").slice(0, -1)) {
    length += line.length + 1;
    const mark = /^\s*(`{3,}|~{3,})/.exec(line)?.[1];
    const closes = fence && mark?.startsWith(fence) && line.trim() === mark;
    fence = closes ? "" : fence || (mark ?? "");
    if (closes || (!fence && !line.trim())) finished = length;
  }
  return finished;
}

/** Sends what all of a page's texts are waiting for, in one request at a time. */
export class Formatter {
  /** @type {Map<object, { text: string, done: (html: string) => void }>} */
  #waiting = new Map();
  #isSending = false;

  /** @param {Client} client */
  constructor(client) {
    this.client = client;
  }

  /** A later text of the same `owner` takes this one's place. @param {object} owner @param {string} text @param {(html: string) => void} done */
  want(owner, text, done) {
    if (text.length <= MAX_CHARS) this.#waiting.set(owner, { text, done });
    if (!this.#isSending) queueMicrotask(() => this.#send());
  }

  async #send() {
    if (this.#isSending) return;
    this.#isSending = true;
    while (this.#waiting.size) {
      let room = MAX_CHARS;
      // The newest are the ones in view.
      const batch = [...this.#waiting]
        .reverse()
        .filter(([, { text }], place) => place < MAX_TEXTS && (room -= text.length) >= 0);
      const texts = batch.map(([, { text }]) => text);
      const { html, isPassing } = await this.client
        .request("POST", "v1/render/markdown", { texts })
        .catch((error) => error);
      batch.forEach(([owner, wanted], place) => {
        if (!isPassing && this.#waiting.get(owner) === wanted) this.#waiting.delete(owner);
        if (html) wanted.done(html[place]);
      });
      await new Promise((resolve) => setTimeout(resolve, isPassing ? RETRY_MS : PAUSE_MS));
    }
    this.#isSending = false;
  }
}

/** @param {Formatter} formatter */
export function markdown(formatter) {
  const [formatted, plain] = [h("div", { class: "prose" }), h("div", { class: "plain" })];
  const element = h("div", { class: "markdown", dir: "auto" }, formatted, plain);
  let [text, done, wanted] = ["", "", ""];
  const showRest = () => (plain.textContent = text.slice(done.length).replace(/^\n+/, ""));

  /** @param {string} newText @param {boolean} isComplete */
  function update(newText, isComplete) {
    text = newText;
    // After a lost log, the text comes again from its start.
    if (!text.startsWith(done)) [done, wanted, formatted.textContent] = ["", "", ""];
    showRest();
    const part = isComplete ? text : text.slice(0, finishedLength(text));
    if (part === wanted) return;
    wanted = part;
    formatter.want(element, part, (html) => {
      if (!text.startsWith(part)) return;
      setRendered(formatted, html);
      done = part;
      showRest();
      if (isComplete)
        for (const code of formatted.querySelectorAll("pre > code:only-child"))
          code.after(copyButton("Copy code", () => code.textContent ?? ""));
    });
  }
  return { element, update };
}

/** @param {Formatter} formatter @param {string} source @param {string} language */
export function codeBlock(formatter, source, language) {
  const element = h("div", { class: "prose code" }, h("pre", {}, h("code", {}, source)));
  const fence = "`".repeat(Math.max(2, ...(source.match(/`+/g) ?? []).map((run) => run.length)) + 1);
  formatter.want(element, `${fence}${language}\n${source}\n${fence}`, (html) => setRendered(element, html));
  return element;
}
