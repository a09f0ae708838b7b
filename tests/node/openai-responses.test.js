/** Responses and conversations, through the official `openai` package. */

import assert from "node:assert/strict";
import { test } from "node:test";

import { WEATHER, model, IMAGE, AGE, start, say, user, deltas, collect, until, isDelta } from "./openai.js";

/** What the Open Responses specification requires of a response. */
const REQUIRED = `id object created_at completed_at status incomplete_details model previous_response_id
  instructions output error tools tool_choice truncation parallel_tool_calls text top_p presence_penalty
  frequency_penalty top_logprobs temperature reasoning usage max_output_tokens max_tool_calls store background
  service_tier metadata safety_identifier prompt_cache_key`.split(/\s+/);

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
