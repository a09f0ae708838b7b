/** Chat completions, embeddings and errors, through the official `openai` package. */

import assert from "node:assert/strict";
import { createServer } from "node:http";
import { test } from "node:test";

import { listen } from "./askd.js";
import { model, PNG, IMAGE, WEATHER, AGE, start, say, user, collect, until } from "./openai.js";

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
    ["input", () => openai.embeddings.create({ model, input: [1, 9_999_999] })],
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
  const unknown = await exchange(
    ask({ model: "nonesuch" }).catch((error) => error),
    (call) => call.reply(200, { data: [] }),
  );
  assert.deepEqual([unknown.result.status, unknown.result.code], [404, "model_not_found"]);
  const content = [{ type: "text", text: "A", citations: [{ url: "https://a.test/", title: "T" }] }];
  const { result } = await exchange(ask({ model: "main/claude", presence_penalty: 1 }), (call) =>
    call.reply(200, { type: "message", content }),
  );
  assert.match(result.warnings[0].message, /presence_penalty/);
  assert.equal(result.choices[0].message.annotations[0].url_citation.url, "https://a.test/");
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
