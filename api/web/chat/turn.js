/** A question, and all that came of it. */

import { copyButton, iconButton, problem } from "../ui/controls.js";
import { fill, h, memo } from "../ui/dom.js";
import { counted, money } from "../ui/format.js";
import { icon } from "../ui/icons.js";
import { markdown } from "./markdown.js";
import { editableQuestion, timeOf } from "./question.js";
import { answerResult } from "./result.js";
import { sourceList, warningList } from "./sources.js";
import { pendingCall, toolCall } from "./tool-calls.js";
import { tracePanel } from "./trace.js";

/** @import { Ask, Client, Message } from "../client.js" */
/** @typedef {{ client: Client, isOwner: boolean, formatter: import("./markdown.js").Formatter,
 *   fork?: (message: Message) => unknown }} Context */

/** @type {Record<string, string>} */
const STEPS = {
  routing: "Reading the question",
  retrieving: "Finding the right tables",
  writing_sql: "Writing SQL",
  judging: "Checking the query",
  running_sql: "Running the query",
  tools: "Using tools",
  answering: "Answering",
};

/** @param {Ask} ask */
export const isOpen = (ask) => ["queued", "running", "waiting"].includes(ask.status);

/** What the assistant said in one message: its reasoning, folded, and its text. @param {Context} context */
function saying({ formatter }) {
  const [text, thoughts] = [markdown(formatter), h("div", { class: "fold-body plain" })];
  const reasoning = h(
    "details",
    { class: "fold" },
    h("summary", {}, icon("assistant"), "Reasoning"),
    thoughts,
  );
  /** @type {Message | undefined} */
  let shown;
  return (/** @type {Message} */ message) => {
    if (message.reasoning !== shown?.reasoning) thoughts.textContent = message.reasoning;
    if (message !== shown) text.update(message.content, message.status !== "streaming");
    shown = message;
    return [message.reasoning && reasoning, message.content && text.element];
  };
}

/** @param {Ask} ask @param {Message | undefined} last */
function progressOf(ask, last) {
  if (ask.status === "queued")
    return ask.error ? `${ask.error.message.replace(/\.$/, "")}. Trying again` : "Waiting for its turn";
  if (ask.status !== "running" || (last?.status === "streaming" && last.content)) return "";
  return STEPS[ask.step ?? ""] ?? "Working";
}

/**
 * Only a chat's latest ask can run again. An earlier question that got no answer is asked anew, at the end.
 * @param {Client} client @param {Ask} ask @param {Message | undefined} asked @param {boolean} isLast
 */
function retryOf(client, ask, asked, isLast) {
  if (isLast) return () => client.request("POST", `v1/asks/${ask.id}/retry`);
  if (!asked || ask.status !== "failed") return undefined;
  return () =>
    client.ask(asked.chat_id, asked.content, { attachments: asked.attachments.map(({ id }) => id) });
}

/** @param {Context} context @param {Message[]} said @param {Ask | undefined} ask @param {(() => unknown) | undefined} retry */
function footer({ isOwner, fork }, said, ask, retry) {
  const last = said.at(-1);
  const tokens = said.reduce(
    (sum, { usage }) => sum + (usage ? usage.input_tokens + usage.output_tokens : 0),
    0,
  );
  const cost =
    said.some((message) => message.cost_usd != null) &&
    money(said.reduce((sum, message) => sum + (message.cost_usd ?? 0), 0));
  const endings = /** @type {Record<string, string>} */ ({
    cancelled: "Stopped",
    length: "Cut off at the token limit",
  });
  const ending = endings[ask?.status === "cancelled" ? "cancelled" : (last?.finish_reason ?? "")];
  const facts = [
    ending,
    ...(isOwner ? [last?.model, tokens > 0 && counted(tokens, "token"), cost] : []),
  ].filter(Boolean);
  return h(
    "div",
    { class: "turn-footer" },
    last?.content && copyButton("Copy answer", () => last.content),
    retry && iconButton("retry", "Retry", retry),
    last && fork && iconButton("fork", "Fork from here", () => fork(last)),
    h("span", {}, facts.join(" · ")),
    last && timeOf(last),
    isOwner && (ask?.id ?? last?.ask_id) && h("a", { href: `#/asks/${ask?.id ?? last?.ask_id}` }, "Timeline"),
  );
}

/** @param {Context} context */
export function turnView(context) {
  const reply = h("div", { class: "reply", role: "group", "aria-label": "Assistant" });
  const [element, progress] = [h("div", { class: "turn" }), h("p", { class: "working", role: "status" })];
  const once = memo();

  /** @param {Message[]} messages @param {Ask | undefined} ask @param {{ isLast: boolean, hasLatestResult: boolean }} place */
  function update(messages, ask, { isLast, hasLatestResult }) {
    const asked = messages.find(({ role }) => role === "user");
    const said = messages.filter(({ role }) => role === "assistant");
    const [last, hasEnded] = [said.at(-1), !ask || !isOpen(ask)];

    const rounds = said.map((message) => {
      const calls = message.tool_calls.filter((call) => !ask?.pending.some(({ id }) => id === call.id));
      const folded = calls.map((call) => {
        const result = messages.find(
          (later) => later.tool_call_id === call.id && later.position > message.position,
        );
        return once(`call ${message.id} ${call.id}`, result?.id, () => toolCall(context, call, result));
      });
      return [once(message.id, null, () => saying(context))(message), folded];
    });
    const { query, trace } = last ?? {};
    const result = last && query && once("result", last.id, () => answerResult(context, last.id, query));
    result?.setLatest(hasLatestResult);

    const step = ask ? progressOf(ask, last) : "";
    if (progress.textContent !== step) progress.textContent = step;
    const failure = ask?.status === "failed" && ask.error?.message;
    fill(
      reply,
      rounds,
      result?.element,
      hasEnded && once("notes", last?.id, () => [sourceList(said), warningList(said, context.isOwner)]),
      trace && once("trace", last?.id, () => tracePanel(trace, Boolean(query))),
      ask?.pending.map((call) =>
        once(`pending ${call.id}`, call.needs, () => pendingCall(context, ask, call)),
      ),
      step && progress,
      failure && once("failure", ask.version, () => problem(failure)),
      hasEnded &&
        (last || ask) &&
        once("footer", `${last?.id} ${ask?.version} ${isLast}`, () =>
          footer(context, said, ask, ask && retryOf(context.client, ask, asked, isLast)),
        ),
    );
    fill(element, asked && once("question", asked.id, () => editableQuestion(context.client, asked)), reply);
  }
  return { element, update };
}
