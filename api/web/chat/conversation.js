/** One chat, live: its turns and its composer. The web app and the widget both show this. */

import { button, problem } from "../ui/controls.js";
import { fill, h } from "../ui/dom.js";
import { composer } from "./composer.js";
import { Formatter } from "./markdown.js";
import { question } from "./question.js";
import { isOpen, turnView } from "./turn.js";

/** @import { Client, Message, StoredFile, Transcript } from "../client.js" */

const MAX_TITLE_CHARS = 60;
/** Within this of the end, the view follows the text as it grows. */
const NEAR_END_PX = 60;
/** Room for a short question. */
const ABOVE_ANSWER_PX = 120;

/** @param {string} text */
function titleOf(text) {
  const letters = [...text.replace(/\s+/g, " ")];
  return letters.length > MAX_TITLE_CHARS
    ? `${letters
        .slice(0, MAX_TITLE_CHARS - 1)
        .join("")
        .trimEnd()}…`
    : letters.join("");
}

/**
 * @param {object} options
 * @param {Client} options.client
 * @param {boolean} options.isOwner Whether the client has a key, and so may edit SQL.
 * @param {string | null} options.chatId Null for one that begins with its first question.
 * @param {(title: string) => Promise<string>} options.createChat Gives its id.
 * @param {Node} options.welcome Shown while there are no messages.
 * @param {boolean} [options.takesFiles]
 * @param {() => void} [options.onGone] Called if the chat does not exist.
 * @param {(message: Message) => unknown} [options.fork] With this, an answer offers to go on in a new chat.
 */
export function conversation({
  client,
  isOwner,
  chatId,
  createChat,
  welcome,
  onGone,
  fork,
  takesFiles = true,
}) {
  const context = { client, isOwner, fork, formatter: new Formatter(client) };
  /** @type {Transcript | undefined} */
  let transcript;
  /** @type {Map<number, ReturnType<typeof turnView>>} */
  const turns = new Map();
  /** @type {{ element: HTMLElement, text: string, afterTurn: number, id?: string }[]} Questions that no event has brought back yet. */
  let unconfirmed = [];
  let [stopFollowing, isClosed, isDrawn, followsEnd] = [() => {}, false, true, true];
  /** Questions are posted one after another, so that two quick ones make one chat and keep their order. */
  let posting = Promise.resolve();

  const list = h("div", { class: "turns" });
  const scroller = h(
    "div",
    { class: "scroller", role: "region", "aria-label": "Conversation", tabindex: 0 },
    list,
  );
  const [status, announcer] = [
    h("div", { class: "connection", role: "status" }),
    h("div", { class: "unseen", "aria-live": "polite" }),
  ];
  const openAsks = () => [...(transcript?.asks.values() ?? [])].filter(isOpen);
  // The last first, or ending one would let the next begin.
  const stop = async () => {
    for (const ask of openAsks().sort((a, b) => b.turn - a.turn))
      await client.request("POST", `v1/asks/${ask.id}/cancel`);
  };
  const input = composer({ client, send, stop, takesFiles });
  const element = h("section", { class: "conversation" }, scroller, status, input.element, announcer);
  const earlier = button("Show earlier messages", showEarlier, { kind: "quiet" });

  async function showEarlier() {
    if (!chatId || !transcript) return;
    await client.loadEarlier(chatId, transcript);
    const fromEnd = scroller.scrollHeight - scroller.scrollTop;
    draw();
    scroller.scrollTop = scroller.scrollHeight - fromEnd;
  }

  /** @param {string} text @param {StoredFile[]} files */
  async function send(text, files) {
    const afterTurn = Math.max(
      transcript?.messages.at(-1)?.turn ?? 0,
      ...unconfirmed.map((earlier) => earlier.afterTurn + 1),
    );
    /** @type {(typeof unconfirmed)[0]} */
    const shown = { element: h("div", { class: "turn" }, question(client, text, files)), text, afterTurn };
    [unconfirmed, followsEnd] = [[...unconfirmed, shown], true];
    draw();
    const posted = posting.then(async () => {
      if (!chatId) follow((chatId = await createChat(titleOf(text || files[0].filename))));
      shown.id = (await client.ask(chatId, text, { attachments: files.map(({ id }) => id) })).message.id;
    });
    posting = posted
      .catch(() => void (unconfirmed = unconfirmed.filter((other) => other !== shown)))
      .then(draw);
    await posted;
  }

  /** @param {string} id */
  function follow(id) {
    if (isClosed) return;
    stopFollowing = client.follow(id, (changed, event) => {
      transcript = changed;
      if (changed.error?.status === 404) onGone?.();
      // A screen reader gets the answer once it is whole, and not word by word.
      if (/^message\.(completed|deleted)/.test(event?.type))
        announcer.textContent = event.message?.content ?? "";
      if (isDrawn) requestAnimationFrame(draw);
      isDrawn = false;
    });
  }

  function draw() {
    isDrawn = true;
    const messages = transcript?.messages ?? [];
    /** @type {Map<number, Message[]>} */
    const byTurn = new Map();
    for (const message of messages) byTurn.set(message.turn, [...(byTurn.get(message.turn) ?? []), message]);
    // The event can come before the reply that tells the message's id.
    const isBack = (/** @type {(typeof unconfirmed)[0]} */ sent) =>
      messages.some(
        ({ id, role, turn, content }) =>
          id === sent.id || (role === "user" && turn > sent.afterTurn && content === sent.text),
      );
    unconfirmed = unconfirmed.filter((sent) => !isBack(sent));

    const asks = new Map([...(transcript?.asks.values() ?? [])].map((ask) => [ask.turn, ask]));
    const latestResult = messages.findLast((message) => message.role === "assistant" && message.query)?.turn;
    const views = [...byTurn].map(([turn, own]) => {
      const view = turns.get(turn) ?? turnView(context);
      turns.set(turn, view);
      view.update(own, asks.get(turn), {
        isLast: turn === messages.at(-1)?.turn,
        hasLatestResult: turn === latestResult,
      });
      return view.element;
    });
    const isEmpty = !views.length && !unconfirmed.length && (!chatId || transcript?.connection === "open");
    fill(
      list,
      transcript?.earlierCursor && earlier,
      isEmpty && welcome,
      views,
      unconfirmed.map((sent) => sent.element),
    );
    input.setBusy(openAsks().length > 0);
    drawConnection();
  }

  function drawConnection() {
    const state = transcript?.connection ?? "";
    if (status.dataset.state === state) return;
    status.dataset.state = state;
    const cause = transcript?.error?.status === 404 ? "This chat has been deleted." : transcript?.error;
    fill(
      status,
      state === "ended"
        ? problem(cause)
        : state === "reconnecting" && h("span", { class: "working" }, "Reconnecting"),
    );
  }

  let lastTop = 0;
  scroller.addEventListener("scroll", () => {
    const isNearEnd = scroller.scrollHeight - scroller.scrollTop - scroller.clientHeight < NEAR_END_PX;
    followsEnd = isNearEnd || (followsEnd && scroller.scrollTop >= lastTop);
    lastTop = scroller.scrollTop;
  });
  // Whoever unfolds something wants to look at it.
  list.addEventListener(
    "click",
    ({ target }) => (followsEnd &&= !(target instanceof Element && target.closest("summary, .result"))),
  );
  const growth = new ResizeObserver(() => {
    // A tall result must not push the answer that it belongs to out of view.
    const answer = list.querySelector(".turn:last-child .markdown:has(+ .result[open])");
    if (followsEnd)
      scroller.scrollTop =
        answer instanceof HTMLElement ? answer.offsetTop - ABOVE_ANSWER_PX : scroller.scrollHeight;
    lastTop = scroller.scrollTop;
  });
  [list, scroller].forEach((part) => growth.observe(part));

  element.addEventListener("dragover", (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    element.classList.add("dropping");
  });
  element.addEventListener("dragleave", () => element.classList.remove("dropping"));
  element.addEventListener("drop", (event) => {
    element.classList.remove("dropping");
    if (!event.dataTransfer?.files.length) return;
    event.preventDefault();
    input.attach(event.dataTransfer.files);
  });

  if (chatId) follow(chatId);
  draw();
  return {
    element,
    focus: input.focus,
    sendText: input.sendText,
    close() {
      isClosed = true;
      stopFollowing();
      growth.disconnect();
      input.stopListening();
    },
  };
}
