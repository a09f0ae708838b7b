/** Other people's JavaScript at its default settings: Vercel's provider, and a client made from the OpenAPI document. */

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";

import { createOpenAI } from "@ai-sdk/openai";
import { generateText, stepCountIs, streamText, tool } from "ai";
import { generateApi } from "swagger-typescript-api";
import { z } from "zod";

import { startAskd } from "./askd.js";
import { AGE, IMAGE, collect, model, say, start, user } from "./openai.js";

test("Vercel's provider runs a tool loop, and gets the reasoning", async (t) => {
  const askd = await startAskd(t);
  const openai = createOpenAI({ baseURL: `${askd.url}/openai/v1`, apiKey: askd.key });
  askd.model.answerAll((call) => {
    call.delta({ reasoning_content: "Hm" });
    call.question === "Q"
      ? call.callTool("weather", { city: "Oslo" })
      : call.answer(`It is ${call.question}`);
  });
  const tools = { weather: tool({ inputSchema: z.object({ city: z.string() }), execute: () => "cold" }) };
  const options = { prompt: "Q", tools, stopWhen: stepCountIs(3) };
  const whole = await generateText({ model: openai(model), ...options });
  assert.deepEqual([whole.text, whole.reasoningText], ["It is cold", "Hm"]);
  const streamed = streamText({ model: openai(model), ...options });
  assert.deepEqual([await streamed.text, await streamed.reasoningText], ["It is cold", "Hm"]);
  assert.equal(await streamText({ model: openai.chat(model), ...options }).text, "It is cold");
});

test("hints, instructions alone, JSON mode and a tool's image all get an answer", async (t) => {
  const { openai, exchange, askd } = await start(t);
  const hints = { text: { verbosity: "low" }, reasoning: { summary: "detailed" } };
  const ignored = await exchange(openai.responses.create({ model, input: "Q", ...hints }), say("A"));
  assert.deepEqual(
    [ignored.sent.verbosity, ignored.result.output_text, ignored.result.warnings.length],
    [undefined, "A", 2],
  );
  await askd.client.request("PUT", "v1/providers/own", {
    kind: "openai",
    api_key: "sk-1",
    base_url: askd.model.url,
    api: "responses",
  });
  const passed = await exchange(
    openai.responses.create({ model: "own/gpt-5.5", input: "Q", ...hints }),
    (call) => call.reply(200, { output: [] }),
  );
  assert.deepEqual([passed.sent.text, passed.sent.reasoning], [hints.text, hints.reasoning]);

  const complete = (messages, more) => openai.chat.completions.create({ model, messages, ...more });
  assert.deepEqual((await exchange(complete([{ role: "system", content: "S" }]), say("A"))).lines, [
    "system: S",
  ]);
  const json = await exchange(
    complete(user("In JSON"), { response_format: { type: "json_object" } }),
    say("{}"),
  );
  assert.deepEqual([json.sent.response_format, json.lines], [{ type: "json_object" }, ["user: In JSON"]]);
  const response_format = { type: "json_schema", json_schema: { name: "a", schema: AGE } };
  const late = await exchange(
    collect(complete(user("Q"), { response_format, stream: true })),
    say('Hm.</think>{"age":1}'),
  );
  assert.equal(late.result.map(({ choices }) => choices[0].delta.content ?? "").join(""), '{"age":1}');

  const input = [
    ...user("Q"),
    { type: "function_call", call_id: "c", name: "look", arguments: "{}" },
    { type: "function_call_output", call_id: "c", output: [{ type: "input_image", image_url: IMAGE }] },
  ];
  const { sent } = await exchange(openai.responses.create({ model, input }), say("A"));
  assert.deepEqual([sent.messages[2].role, sent.messages[3].content[1].image_url.url], ["tool", IMAGE]);
});

test("reasoning is given out in both APIs, streamed or not", async (t) => {
  const { openai, exchange } = await start(t);
  const think = (call) => (
    call.delta({ reasoning_content: "H" }),
    call.delta({ reasoning_content: "m" }),
    call.answer("A")
  );
  const messages = user("Q");
  assert.equal(
    (await exchange(openai.chat.completions.create({ model, messages }), think)).result.choices[0].message
      .reasoning_content,
    "Hm",
  );
  const chunks = (
    await exchange(collect(openai.chat.completions.create({ model, messages, stream: true })), think)
  ).result;
  assert.equal(chunks.map(({ choices }) => choices[0].delta.reasoning_content ?? "").join(""), "Hm");

  const stream = openai.responses.stream({ model, input: "Q" });
  const { result: events } = await exchange(collect(stream), think);
  const { id, output, output_text } = await stream.finalResponse();
  assert.deepEqual([output[0].summary[0].text, output_text], ["Hm", "A"]);
  const thought = events.findLast(({ type }) => type === "response.reasoning_summary_text.delta");
  const rest = await collect(
    openai.responses.retrieve(id, { stream: true, starting_after: thought.sequence_number }),
  );
  assert.deepEqual(
    rest.map(({ type }) => type),
    events.slice(events.indexOf(thought) + 1).map(({ type }) => type),
  );
  const next = await exchange(
    openai.responses.create({ model, input: [...messages, ...output, ...user("Q2")] }),
    say("A2"),
  );
  assert.deepEqual(next.lines, ["user: Q", "assistant: A", "user: Q2"]);
});

test("a TypeScript client that is generated from the document asks a first question", async (t) => {
  const askd = await startAskd(t);
  askd.model.answerAll((call) => call.answer("Tokyo"));
  const folder = mkdtempSync(join(tmpdir(), "askd-"));
  t.after(() => rmSync(folder, { recursive: true }));
  const spec = await (await fetch(`${askd.url}/openapi.json`)).json();
  await generateApi({ spec, output: folder, fileName: "api.ts", silent: true });
  writeFileSync(
    join(folder, "main.ts"),
    `import { Api } from "./api.js";
     export async function ask(baseUrl: string, key: string): Promise<string | undefined> {
       const { v1 } = new Api({ baseUrl, baseApiParams: { headers: { Authorization: "Bearer " + key } } });
       const chat = await v1.createChat({ message: { content: "Q" } });
       const ask = await v1.getAsk(chat.data.ask!.id, { wait: 60 });
       return ask.data.answer?.content;
     }`,
  );
  const tsc = join(import.meta.dirname, "../../node_modules/typescript/bin/tsc");
  writeFileSync(join(folder, "package.json"), '{"type": "module"}');
  execFileSync(process.execPath, [tsc, "--strict", "--module", "nodenext", "main.ts"], {
    cwd: folder,
    stdio: "inherit",
  });
  assert.equal(await (await import(join(folder, "main.js"))).ask(askd.url, askd.key), "Tokyo");
});
