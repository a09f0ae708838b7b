import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";

import { freePort, run } from "./askd.js";
import { button, openApp, seen, submitDialog } from "./browser.js";

const SERVER = join(
  import.meta.dirname,
  "../../node_modules/@modelcontextprotocol/server-everything/dist/index.js",
);

test("the reference MCP server is added and tried in the web app, and a model uses its tools", async (t) => {
  const PORT = await freePort();
  const args = ["--import", join(import.meta.dirname, "on-loopback.js"), SERVER, "streamableHttp"];
  await run(t, process.execPath, args, { PORT }, /listening/);
  const { page, client, model } = await openApp(t);
  await page.getByRole("link", { name: "MCP servers" }).click();
  await button(page, "Add MCP server").click();
  await submitDialog(page, { Name: "everything", URL: `http://127.0.0.1:${PORT}/mcp` });
  const sum = page.getByRole("region", { name: "get-sum" });
  await sum.getByText("Try it").click();
  await sum.getByLabel("Arguments").fill('{"a": 2, "b": 40}');
  await button(sum, "Run").click();
  await seen(sum.getByRole("status"), "42");

  const { ask } = await client.start("Q", { mcp_servers: ["everything"] });
  (await model.next()).callTool("get-structured-content", { location: "Chicago" });
  const second = await model.next();
  assert.equal(typeof JSON.parse(second.question).temperature, "number");
  second.callTool("get-tiny-image", {});
  const third = await model.next();
  assert.match(JSON.stringify(third.question), /data:image\/png;base64,/);
  third.callTool("get-resource-links", { count: 1 });
  const fourth = await model.next();
  assert.match(fourth.question, /"uri":/);
  fourth.answer("A");
  const { answer } = await client.request("GET", `v1/asks/${ask.id}?wait=60`);
  assert.deepEqual([answer.content, answer.warnings ?? []], ["A", []]);
});
