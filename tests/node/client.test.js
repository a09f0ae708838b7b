import assert from "node:assert/strict";
import { EventEmitter, once } from "node:events";
import { readFile } from "node:fs/promises";
import { test } from "node:test";

import { startAskd } from "./askd.js";

test("the served module ends with what is stored, across a crash of the server", async (t) => {
  const askd = await startAskd(t);
  // From a data: URL it could import nothing beside it.
  const served = await (await fetch(`${askd.url}/client.js`)).text();
  // `scripts/check-upgrade` has this run with the last release's module, as a program that saved a copy would.
  const released = process.env.ASKD_RELEASED_SOURCE;
  const source = released ? await readFile(`${released}/api/web/client.js`, "utf8") : served;
  const { Client } = await import(`data:text/javascript,${encodeURIComponent(source)}`);
  const client = new Client({ url: askd.url, credential: askd.key });
  const { id } = await client.request("POST", "v1/chats", {});
  const changes = new EventEmitter();
  let transcript;
  t.after(client.follow(id, (changed) => changes.emit("change", (transcript = changed))));
  const until = async (holds) => {
    while (!transcript || !holds(transcript)) await once(changes, "change");
  };

  const { ask } = await client.ask(id, "Q");
  (await askd.model.next()).text("Lost");
  await until(({ messages }) => messages[1]?.content === "Lost");
  await askd.restart();
  (await askd.model.next()).answer("Whole");
  await until(({ asks }) => asks.get(ask.id)?.status === "completed");
  assert.deepEqual(transcript.messages, await client.list(`v1/chats/${id}/messages`));

  await client.request("DELETE", `v1/chats/${id}`);
  await until(({ connection }) => connection === "ended");
  assert.equal(transcript.error.status, 404);
});
