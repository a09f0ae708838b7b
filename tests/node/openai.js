/** For tests with the official `openai` package against askd. */

import assert from "node:assert/strict";

import OpenAI from "openai";

import { startAskd } from "./askd.js";

export const model = "scripted";
export const PNG = Buffer.from("\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "latin1");
export const IMAGE = `data:image/png;base64,${PNG.toString("base64")}`;
export const WEATHER = {
  name: "weather",
  parameters: { type: "object", properties: { city: { type: "string" } }, required: ["city"] },
};
export const AGE = { type: "object", properties: { age: { type: "integer" } }, required: ["age"] };

export async function start(t) {
  const askd = await startAskd(t);
  const openai = new OpenAI({ baseURL: `${askd.url}/openai/v1`, apiKey: askd.key });
  /** Has the model `play` the call that `request` causes. Gives the result, and what the model was sent. */
  const exchange = async (request, play) => {
    const [result, sent] = await Promise.all([
      request,
      askd.model.next().then((call) => (play(call), call.body)),
    ]);
    return { result, sent, lines: sent?.messages?.map(({ role, content }) => `${role}: ${content}`) };
  };
  return { askd, openai, exchange, provider: askd.model };
}

export const say = (text) => (call) => call.answer(text);
export const user = (content) => [{ role: "user", content }];
export const deltas = (events) =>
  events.filter(({ type }) => type === "response.output_text.delta").map(({ delta }) => delta);

export async function collect(stream) {
  const all = [];
  for await (const item of await stream) all.push(item);
  return all;
}

export async function until(iterator, isWanted) {
  for (;;) {
    const { value, done } = await iterator.next();
    assert.ok(!done, "the stream ended");
    if (isWanted(value)) return value;
  }
}

export const isDelta = ({ type }) => type === "response.output_text.delta";
