/** A tool's call: folded once it is under way, and in full while it waits for the reader. */

import { badge, button } from "../ui/controls.js";
import { fold, h } from "../ui/dom.js";
import { icon } from "../ui/icons.js";
import { codeBlock } from "./markdown.js";

/** @import { Ask, Message, ToolCall } from "../client.js" */
/** @import { Context } from "./turn.js" */

/** @param {ToolCall} call @returns {string | undefined} */
const sqlOf = (call) =>
  call.name === "execute_query" && typeof call.arguments?.sql === "string" ? call.arguments.sql : undefined;

/** @param {Context} context @param {ToolCall} call */
function argumentsOf({ formatter }, call) {
  const sql = sqlOf(call);
  return sql === undefined
    ? codeBlock(formatter, JSON.stringify(call.arguments, null, 2), "json")
    : codeBlock(formatter, sql, "sql");
}

/** @param {Context} context @param {ToolCall} call @param {Message | undefined} result */
export function toolCall(context, call, result) {
  const summary = [icon("tool"), h("code", {}, call.name), result?.is_error && badge("failed", "bad")];
  return fold(summary, () => [
    argumentsOf(context, call),
    result && h("pre", { class: "output" }, result.content),
  ]);
}

/** @param {Context} context @param {Ask} ask @param {Ask["pending"][0]} call */
export function pendingCall(context, ask, call) {
  const answer = (/** @type {string} */ route, /** @type {object} */ body) =>
    context.client.request("POST", `v1/asks/${ask.id}/${route}`, { tool_call_id: call.id, ...body });
  const name = h("code", {}, call.name);
  const card = (/** @type {import("../ui/dom.js").Child[]} */ [title, ...rest]) =>
    h(
      "div",
      { class: "approval", role: "group", "aria-label": `${call.name} is waiting` },
      h("p", { role: "alert" }, title),
      argumentsOf(context, call),
      rest,
    );

  if (call.needs === "result") {
    const input = h("textarea", { rows: 2, "aria-label": `Result of ${call.name}` });
    const give = button("Send result", () => answer("tool_results", { content: input.value }), {
      kind: "primary",
    });
    return card([
      ["Waiting for the result of ", name],
      context.isOwner && [input, h("div", { class: "row" }, give)],
    ]);
  }
  if (sqlOf(call) !== undefined && !context.isOwner)
    return card(["This change is waiting for an administrator's approval."]);
  const choice = (/** @type {string} */ label, /** @type {boolean} */ approve) =>
    button(label, () => answer("approvals", { approve }), { kind: approve ? "primary" : "" });
  return card([
    sqlOf(call) === undefined ? ["Run ", name, "?"] : "Run this SQL?",
    h("div", { class: "row" }, choice("Approve", true), choice("Deny", false)),
  ]);
}
