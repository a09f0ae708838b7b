/** For tests in Node: a real askd, and a model that the test plays. */

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { EventEmitter, on, once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { json } from "node:stream/consumers";

import { Client } from "../../api/web/client.js";

const PROGRAM = join(process.env.CARGO_TARGET_DIR ?? join(import.meta.dirname, "../../target"), "debug/askd");

/** Starts a server on a free loopback port, which ends with the test. Gives its URL. */
export async function listen(t, server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => (server.close(), server.closeAllConnections?.()));
  return `http://127.0.0.1:${server.address().port}`;
}

export async function freePort() {
  const probe = createServer();
  await once(probe.listen(0, "127.0.0.1"), "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  return String(port);
}

/** Runs a program until the test ends. Gives it, and what it has printed once that matches `ready`. */
export async function run(t, program, args, env, ready) {
  const child = spawn(program, args, { env, cwd: tmpdir(), stdio: ["ignore", "pipe", "pipe"] });
  let [output, errors] = ["", ""];
  child.stderr.on("data", (text) => (errors += text));
  t.after(() => child.kill("SIGKILL"));
  await new Promise((resolve, reject) => {
    child.stdout.on("data", (text) => ready.test((output += text)) && resolve());
    child.on("error", reject).on("exit", () => reject(new Error(`${program} ended: ${errors}`)));
  });
  return { child, output };
}

/** One request to the model, in OpenAI's dialect unless the test writes its own events. */
class Call {
  constructor(path, body, response) {
    Object.assign(this, { path, body, response, closed: once(response, "close") });
  }

  get question() {
    return this.body.messages.at(-1).content;
  }

  event(data) {
    if (!this.response.headersSent) this.response.writeHead(200, { "content-type": "text/event-stream" });
    this.response.write(`${data.type ? `event: ${data.type}\n` : ""}data: ${JSON.stringify(data)}\n\n`);
  }

  delta(delta) {
    this.event({ choices: [{ index: 0, delta }] });
  }

  text(content) {
    this.delta({ content });
  }

  answer(text = "", finish_reason = "stop") {
    this.event({
      choices: [{ index: 0, delta: { content: text }, finish_reason }],
      usage: { prompt_tokens: 1000, completion_tokens: 200 },
    });
    this.response.end("data: [DONE]\n\n");
  }

  callTool(name, args) {
    this.callTools([[name, args]]);
  }

  callTools(calls) {
    const encoded = ([name, args], index) => ({
      index,
      id: `call_${name}`,
      function: { name, arguments: JSON.stringify(args) },
    });
    this.delta({ tool_calls: calls.map(encoded) });
    this.answer("", "tool_calls");
  }

  reply(status, body) {
    this.response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
  }
}

export async function startModel(t) {
  const arrivals = new EventEmitter();
  const calls = on(arrivals, "call");
  const server = createServer(async (request, response) =>
    arrivals.emit("call", new Call(request.url, await json(request).catch(() => null), response)),
  );
  const next = async () => (await calls.next()).value[0];
  return {
    url: await listen(t, server),
    next,
    answerAll: async (answer) => {
      for await (const [call] of calls) answer(call);
    },
  };
}

/** `askd serve --demo`, whose default model is the test's. */
export async function startAskd(t, moreEnv = {}) {
  const [model, data] = [await startModel(t), mkdtempSync(join(tmpdir(), "askd-"))];
  const env = {
    ASKD_DATA_DIR: data,
    PORT: await freePort(),
    LLM_BASE_URL: `${model.url}/v1`,
    LLM_MODEL: "scripted",
    ...moreEnv,
  };
  // Only a terminal is shown the link, and `script` provides one. askd ends with it.
  const inTerminal = ["-qfc", `exec "${PROGRAM}" serve --demo`, "/dev/null"];
  const start = () => run(t, "/usr/bin/script", inTerminal, env, /ask "What/);
  let running = await start();
  t.after(() => rmSync(data, { recursive: true, force: true }));
  const url = `http://127.0.0.1:${env.PORT}`;
  const [key, adminKey] = ["default.key", "admin.key"].map((name) =>
    readFileSync(join(data, name), "utf8").trim(),
  );
  const [client, admin] = [key, adminKey].map((credential) => new Client({ url, credential }));
  const link = /http\S+#session=\S+/.exec(running.output)?.[0];
  assert.ok(link, running.output);
  const restart = async () => {
    running.child.kill("SIGKILL");
    await once(running.child, "exit");
    running = await start();
  };
  return { url, link, key, adminKey, client, admin, model, restart };
}
