/** Files and batches, through the official `openai` package. */

import assert from "node:assert/strict";
import { test } from "node:test";

import { toFile } from "openai";

import { model, IMAGE, WEATHER, start, user, collect } from "./openai.js";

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
