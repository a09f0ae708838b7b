/** The official `openai` package against askd. */

import assert from "node:assert/strict";
import { createServer } from "node:http";
import { test } from "node:test";

import OpenAI, { toFile } from "openai";

import { listen, startAskd } from "./askd.js";

const model = "scripted";
const PNG = Buffer.from("\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "latin1");
const IMAGE = `data:image/png;base64,${PNG.toString("base64")}`;
const WEATHER = {
  name: "weather",
  parameters: { type: "object", properties: { city: { type: "string" } }, required: ["city"] },
};
const AGE = { type: "object", properties: { age: { type: "integer" } }, required: ["age"] };
/** What the Open Responses specification requires of a response. */
const REQUIRED = `id object created_at completed_at status incomplete_details model previous_response_id
  instructions output error tools tool_choice truncation parallel_tool_calls text top_p presence_penalty
  frequency_penalty top_logprobs temperature reasoning usage max_output_tokens max_tool_calls store background
  service_tier metadata safety_identifier prompt_cache_key`.split(/\s+/);

async function start(t) {
  const askd = await startAskd(t);
  const openai = new OpenAI({ baseURL: `${askd.url}/openai/v1`, apiKey: askd.key });
  /** Has the model `play` the call that `request` causes. Gives the result, and what the model was sent. */
  const exchange = async (request, play) => {
    const [result, sent] = await Promise.all([
      request,
      askd.model.next().then((call) => (play(call), call.body)),
    ]);
    return { result, sent, lines: sent.messages?.map(({ role, content }) => `${role}: ${content}`) };
  };
  return { askd, openai, exchange, provider: askd.model };
}

const say = (text) => (call) => call.answer(text);
const user = (content) => [{ role: "user", content }];
const deltas = (events) =>
  events.filter(({ type }) => type === "response.output_text.delta").map(({ delta }) => delta);

async function collect(stream) {
  const all = [];
  for await (const item of await stream) all.push(item);
  return all;
}

async function until(iterator, isWanted) {
  for (;;) {
    const { value, done } = await iterator.next();
    assert.ok(!done, "the stream ended");
    if (isWanted(value)) return value;
  }
}

const isDelta = ({ type }) => type === "response.output_text.delta";

test("a chat completion carries its messages, settings and images, and leaves no chat", async (t) => {
  const { askd, openai, exchange } = await start(t);
  const pictures = await listen(
    t,
    createServer((_, response) => response.end(PNG)),
  );
  const parts = [IMAGE, `${pictures}/a.png`].map((url) => ({ type: "image_url", image_url: { url } }));
  const messages = [
    { role: "developer", content: "Be brief." },
    ...user("One"),
    ...user("Two"),
    { role: "assistant", content: "Three" },
    ...user([{ type: "text", text: "Look" }, ...parts]),
  ];
  const settings = { temperature: 0.5, max_completion_tokens: 9, stop: "END", n: 1, user: "ada" };
  const request = openai.chat.completions.create({ model: "llm/other", messages, ...settings });
  const { result, sent, lines } = await exchange(request, (call) => call.answer("Seen", "length"));

  assert.deepEqual(lines.slice(0, 4), ["system: Be brief.", "user: One", "user: Two", "assistant: Three"]);
  assert.deepEqual(
    sent.messages[4].content.map((part) => part.text ?? part.image_url.url),
    ["Look", IMAGE, IMAGE],
  );
  assert.deepEqual([sent.model, sent.temperature, sent.max_tokens, sent.stop], ["other", 0.5, 9, ["END"]]);
  const [{ message, finish_reason }] = result.choices;
  assert.deepEqual([message.content, finish_reason, result.usage.total_tokens], ["Seen", "length", 1200]);
  assert.deepEqual([await askd.client.list("v1/chats"), await collect(openai.files.list())], [[], []]);
  assert.ok((await collect(openai.models.list())).some(({ id }) => id === model));
  assert.equal((await openai.models.retrieve("llm/scripted")).owned_by, "llm");
});

test("a streamed completion hands over its tool call, and takes the result", async (t) => {
  const { openai, exchange } = await start(t);
  const tools = [{ type: "function", function: WEATHER }];
  const options = { model, tools, stream_options: { include_usage: true } };
  const tool_choice = { type: "function", function: { name: "weather" } };
  const first = await exchange(
    openai.chat.completions
      .stream({ ...options, tool_choice, messages: user("Rain?") })
      .finalChatCompletion(),
    (call) => (call.text("Let me see."), call.callTool("weather", { city: "Oslo" })),
  );
  const [{ message, finish_reason }] = first.result.choices;
  assert.deepEqual(first.sent.tool_choice, tool_choice);
  assert.deepEqual(
    [message.content, finish_reason, first.result.usage.prompt_tokens],
    ["Let me see.", "tool_calls", 1000],
  );
  assert.equal(message.tool_calls[0].function.arguments, '{"city":"Oslo"}');

  const messages = [
    ...user("Rain?"),
    message,
    { role: "tool", tool_call_id: message.tool_calls[0].id, content: "Wet" },
  ];
  const second = await exchange(
    openai.chat.completions.stream({ ...options, messages }).finalContent(),
    say("Yes"),
  );
  assert.equal(second.result, "Yes");
  assert.deepEqual(second.sent.messages.at(-1), {
    role: "tool",
    tool_call_id: "call_weather",
    content: "Wet",
  });
  await assert.rejects(
    openai.chat.completions.create({ model, messages: messages.slice(0, 2) }),
    /call_weather.*no output/,
  );
});

test("JSON comes without the fence that a model put around it", async (t) => {
  const { openai, exchange } = await start(t);
  const response_format = { type: "json_schema", json_schema: { name: "age", schema: AGE } };
  const stream = openai.chat.completions.stream({ model, messages: user("Age?"), response_format });
  const { result, sent } = await exchange(
    stream.finalContent(),
    (call) => (call.text("```json\n{"), call.answer('"age": 36}```')),
  );
  assert.deepEqual([JSON.parse(result), sent.response_format.json_schema.schema], [{ age: 36 }, AGE]);
});

test("a stream that is cut after its first text is an error, and one that is dropped stops its call", async (t) => {
  const { openai, provider } = await start(t);
  for (const isCut of [true, false]) {
    const stream = await openai.chat.completions.create({
      model,
      messages: user(`Q ${isCut}`),
      stream: true,
    });
    const [chunks, call] = [stream[Symbol.asyncIterator](), await provider.next()];
    assert.equal(call.question, `Q ${isCut}`, "the cut one was not tried again");
    call.text("Hel");
    await until(chunks, (chunk) => chunk.choices[0].delta.content === "Hel");
    if (isCut) {
      call.response.destroy();
      await assert.rejects(chunks.next(), { code: "stream_cut" });
    } else {
      stream.controller.abort();
      await call.closed;
    }
  }
});

test("errors have OpenAI's statuses, and name their parameter", async (t) => {
  const { askd, openai, exchange } = await start(t);
  const complete = (more) => openai.chat.completions.create({ model, messages: user("Q"), ...more });
  for (const [param, request] of [
    ["n", () => complete({ n: 2 })],
    ["logprobs", () => complete({ logprobs: true })],
    ["web_search_options", () => complete({ web_search_options: {} })],
    ["messages[0].content", () => complete({ messages: user(null) })],
    ["temperature", () => complete({ temperature: 3 })],
    ["messages[0].content[0].type", () => complete({ messages: user([{ type: "video" }]) })],
    ["tools[0].type", () => openai.responses.create({ model, input: "Q", tools: [{ type: "web_search" }] })],
    [
      "previous_response_id",
      () => openai.responses.create({ model, input: "Q", previous_response_id: "resp_0" }),
    ],
    ["input", () => openai.embeddings.create({ model, input: [1, 2] })],
  ]) {
    await assert.rejects(request, { status: 400, param, type: "invalid_request_error" });
  }
  await assert.rejects(openai.withOptions({ apiKey: "wrong" }).models.list(), {
    status: 401,
    code: "invalid_api_key",
  });
  await assert.rejects(openai.moderations.create({ input: "Q" }), {
    status: 404,
    type: "invalid_request_error",
  });

  const refused = await exchange(
    complete().catch((error) => error),
    (call) => call.reply(401, { error: { message: "Bad key" } }),
  );
  assert.deepEqual([refused.result.status, refused.result.headers.get("x-should-retry")], [502, "false"]);

  const early = await exchange(
    complete({ stream: true }).catch((error) => error),
    (call) => call.reply(400, { error: { message: "No" } }),
  );
  assert.equal(early.result.status, 400);
  assert.equal((await exchange(complete(), say(""))).result.choices[0].message.content, "");

  const tenant = await askd.admin.request("POST", "v1/tenants", { name: "claude", trusted: true });
  const other = openai.withOptions({ apiKey: tenant.api_key });
  const body = { kind: "anthropic", api_key: "sk-1", base_url: askd.model.url };
  await other.put(`${askd.url}/v1/providers/main`, { body });
  const ask = (more) => other.chat.completions.create({ messages: user("Q"), ...more });
  await assert.rejects(ask({ model: "nonesuch" }), { status: 404, code: "model_not_found" });
  await assert.rejects(ask({ model: "main/claude", presence_penalty: 1 }), {
    status: 400,
    param: "presence_penalty",
  });
});

test("embeddings come as floats and as base64", async (t) => {
  const { openai, exchange } = await start(t);
  const data = [
    [0.5, -1],
    [0.25, 2],
  ].map((embedding, index) => ({ index, embedding }));
  for (const encoding_format of ["float", undefined]) {
    const request = openai.embeddings.create({ model: "embedder", input: ["a", "b"], encoding_format });
    const { result } = await exchange(request, (call) =>
      call.reply(200, { data, usage: { prompt_tokens: 2 } }),
    );
    assert.deepEqual(
      result.data.map(({ embedding }) => [...embedding]),
      [
        [0.5, -1],
        [0.25, 2],
      ],
    );
    assert.equal(result.usage.total_tokens, 2);
  }
});

test("responses chain, branch, and go through a tool round", async (t) => {
  const { askd, openai, exchange } = await start(t);
  const tools = [{ type: "function", ...WEATHER }];
  const input = user([
    { type: "input_text", text: "Rain?" },
    { type: "input_image", image_url: IMAGE },
  ]);
  const { result: first } = await exchange(
    openai.responses
      .stream({ model, input, tools, instructions: "Once.", metadata: { a: "b" } })
      .finalResponse(),
    (call) => call.callTool("weather", { city: "Oslo" }),
  );
  assert.deepEqual(
    REQUIRED.filter((name) => !(name in first)),
    [],
  );
  assert.deepEqual([first.status, first.metadata, first.tools[0].strict], ["completed", { a: "b" }, false]);
  const [{ call_id, arguments: given }] = first.output;
  assert.equal(given, '{"city":"Oslo"}');

  const text = { format: { type: "json_schema", name: "age", schema: AGE } };
  const goOn = async (output) => {
    const input = [{ type: "function_call_output", call_id, output }];
    const request = openai.responses.create({ model, input, text, previous_response_id: first.id });
    const { result, sent } = await exchange(request, say('{"age":1}'));
    assert.deepEqual(
      sent.messages.map(({ role }) => role),
      ["user", "assistant", "tool"],
    );
    assert.deepEqual([sent.messages[0].content[1].image_url.url, sent.messages[2].content], [IMAGE, output]);
    return result;
  };
  await goOn("Wet");
  const second = await goOn("Dry");
  assert.deepEqual(await openai.responses.retrieve(second.id), second);
  const items = await collect(openai.responses.inputItems.list(second.id, { limit: 1, order: "asc" }));
  assert.deepEqual(
    items.map(({ type }) => type),
    ["message", "function_call", "function_call_output"],
  );

  await openai.responses.delete(first.id);
  await assert.rejects(openai.responses.retrieve(first.id), { status: 404 });
  const request = openai.responses.create({
    model,
    input: "More",
    previous_response_id: second.id,
    store: false,
  });
  const third = await exchange(request, say("No"));
  assert.equal(
    third.sent.messages[0].content[1].image_url.url,
    IMAGE,
    "the image outlives the first response",
  );
  await assert.rejects(openai.responses.retrieve(third.result.id), { status: 404 });
  assert.deepEqual(await askd.client.list("v1/chats"), []);
});

test("a background stream is dropped and resumed, also after its log is gone", async (t) => {
  const { askd, openai, provider } = await start(t);
  const stream = await openai.responses.create({ model, input: "Q", background: true, stream: true });
  const [events, call, numbers] = [stream[Symbol.asyncIterator](), await provider.next(), []];
  const { response } = (await events.next()).value;
  for (const piece of ["Grüß ", "dich, "]) {
    call.text(piece);
    numbers.push((await until(events, isDelta)).sequence_number);
  }
  stream.controller.abort();

  const resume = (starting_after) => openai.responses.retrieve(response.id, { stream: true, starting_after });
  const resumed = await resume(numbers[0]);
  call.answer("Welt");
  const rest = await collect(resumed);
  assert.equal(deltas(rest).join(""), "dich, Welt");
  assert.equal(rest.at(-1).response.output[0].content[0].text, "Grüß dich, Welt");

  const helper = openai.responses.stream({ response_id: response.id, starting_after: numbers[0] });
  assert.deepEqual(deltas(await collect(helper)), ["dich, ", "Welt"]);

  await askd.restart();
  assert.deepEqual(deltas(await collect(resume(numbers[1]))), ["Welt"]);
  const replay = await collect(resume());
  assert.deepEqual([replay[0].type, deltas(replay)], ["response.created", ["Grüß dich, Welt"]]);
  assert.ok(
    replay.every((event, place) => !place || event.sequence_number > replay[place - 1].sequence_number),
  );
  assert.deepEqual(replay.at(-1), rest.at(-1));
  assert.deepEqual(await collect(resume(rest.at(-1).sequence_number)), []);
});

test("a background response is cancelled, and keeps its text", async (t) => {
  const { openai, provider } = await start(t);
  const { id, status } = await openai.responses.create({ model, input: "Q", background: true });
  const events = (await openai.responses.retrieve(id, { stream: true }))[Symbol.asyncIterator]();
  const call = await provider.next();
  call.text("Hel");
  await until(events, isDelta);
  const cancelled = await openai.responses.cancel(id);
  await call.closed;
  assert.deepEqual(
    [status, cancelled.status, cancelled.output[0].content[0].text],
    ["queued", "cancelled", "Hel"],
  );
  assert.equal((await until(events, (event) => event.response)).response.status, "cancelled");
});

test("a conversation is a chat, and its items are the chat's messages", async (t) => {
  const { askd, openai, exchange } = await start(t);
  const { id } = await openai.conversations.create({ items: user("I am Ada"), metadata: { a: "b" } });
  await openai.conversations.items.create(id, { items: [{ role: "assistant", content: "Hello" }] });
  const ask = (input) =>
    openai.responses.create({ model, input, conversation: id, tools: [{ type: "function", ...WEATHER }] });
  const first = await exchange(
    ask("Rain?"),
    (call) => (call.text("Wait."), call.callTool("weather", { city: "Oslo" })),
  );
  await assert.rejects(ask("Well?"), /no output/);
  const second = await exchange(
    ask([{ type: "function_call_output", call_id: "call_weather", output: "Wet" }]),
    say("Yes"),
  );
  assert.deepEqual(second.lines, [
    "user: I am Ada",
    "assistant: Hello",
    "user: Rain?",
    "assistant: Wait.",
    "tool: Wet",
  ]);
  assert.equal((await askd.client.list(`v1/chats/${id}/messages`)).at(-1).content, "Yes");

  const list = () => collect(openai.conversations.items.list(id, { limit: 2 }));
  const [answer, output, call, wait] = await list();
  assert.deepEqual([answer, call, wait], [...second.result.output, ...first.result.output.toReversed()]);
  assert.deepEqual(await openai.conversations.items.retrieve(call.id, { conversation_id: id }), call);
  for (const item of [call, output])
    await openai.conversations.items.delete(item.id, { conversation_id: id });
  await openai.responses.delete(second.result.id);
  assert.deepEqual(
    (await list()).map(({ content }) => content[0].text),
    ["Yes", "Wait.", "Rain?", "Hello", "I am Ada"],
  );

  await openai.conversations.update(id, { metadata: { c: "d" } });
  assert.deepEqual((await openai.conversations.retrieve(id)).metadata, { c: "d" });
  await openai.conversations.delete(id);
  await assert.rejects(askd.client.request("GET", `v1/chats/${id}`), { status: 404 });
});

test("a batch gives an output file and an error file", async (t) => {
  const { askd, openai, provider } = await start(t);
  const create = async (endpoint, bodies, ids = Object.keys(bodies)) => {
    const lines = Object.values(bodies).map((body, place) =>
      JSON.stringify({ custom_id: ids[place], method: "POST", url: endpoint, body }),
    );
    const file = await openai.files.create({
      file: await toFile(Buffer.from(lines.join("\n")), "in.jsonl"),
      purpose: "batch",
    });
    return openai.batches.create({
      input_file_id: file.id,
      endpoint,
      completion_window: "24h",
      metadata: { a: "b" },
    });
  };
  const ended = async ({ id }) => (
    await askd.client.request("GET", `v1/batches/${id}?wait=60`),
    openai.batches.retrieve(id)
  );
  const read = async (id) =>
    (await (await openai.files.content(id)).text()).trim().split("\n").map(JSON.parse);
  const bodies = {
    look: { model, temperature: 0.25, messages: user([{ type: "image_url", image_url: { url: IMAGE } }]) },
    tool: { model, messages: user("Rain?"), tools: [{ type: "function", function: WEATHER }] },
    bad: { model, messages: user("Bad") },
  };
  const CHAT = "/v1/chat/completions";
  await assert.rejects(create(CHAT, bodies, ["a", "b", "a"]), /line 3: custom_id `a` is also on line 1/);
  await assert.rejects(create(CHAT, { ...bodies, bad: { ...bodies.bad, n: 2 } }), /line 3: body\.n/);

  const held = await create(CHAT, { bad: bodies.bad });
  const { closed } = await provider.next();
  assert.equal((await openai.batches.cancel(held.id)).status, "cancelled");
  await closed;

  provider.answerAll((call) => {
    if (call.body.input)
      call.reply(200, { data: call.body.input.map((_, index) => ({ index, embedding: [index] })) });
    else if (call.question === "Bad") call.reply(400, { error: { message: "No" } });
    else if (call.body.tools) call.callTool("weather", { city: "Oslo" });
    else call.answer(`${call.body.temperature} ${call.question[0].image_url.url}`);
  });
  const batch = await ended(await create(CHAT, bodies));
  assert.deepEqual(
    [batch.status, batch.request_counts, batch.metadata],
    ["completed", { total: 3, completed: 2, failed: 1 }, { a: "b" }],
  );
  const [look, tool] = (await read(batch.output_file_id)).map(
    ({ response }) => response.body.choices[0].message,
  );
  assert.deepEqual([look.content, tool.tool_calls[0].function.name], [`0.25 ${IMAGE}`, "weather"]);
  const [bad] = await read(batch.error_file_id);
  assert.deepEqual([bad.custom_id, bad.response.status_code], ["bad", 400]);

  const vectors = await ended(
    await create("/v1/embeddings", { two: { model: "embedder", input: ["a", "b"] } }),
  );
  const [{ response }] = await read(vectors.output_file_id);
  assert.deepEqual(
    [response.body.data.map(({ embedding }) => embedding), vectors.error_file_id],
    [[[0], [1]], null],
  );
  assert.deepEqual(
    (await collect(openai.batches.list({ limit: 1 }))).map(({ id }) => id),
    [vectors.id, batch.id, held.id],
  );
  await openai.files.delete(batch.error_file_id);
  const outputs = await collect(openai.files.list({ purpose: "batch_output", limit: 1 }));
  assert.deepEqual(
    outputs.map(({ id }) => id),
    [vectors.output_file_id, batch.output_file_id],
  );
});
