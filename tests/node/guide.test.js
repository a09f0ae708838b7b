import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { test } from "node:test";

import { listen, startAskd } from "./askd.js";
import { button, newPage, seen } from "./browser.js";

test("the guide's page goes on with an answer after a reload", async (t) => {
  const { url, client, admin, model } = await startAskd(t);
  const guide = await readFile(new URL("../../docs/guide/3-browser.md", import.meta.url), "utf8");
  const html = /```html\n(.*?)```/s.exec(guide)[1].replaceAll("http://127.0.0.1:3000", url);
  const site = await listen(
    t,
    createServer((_, response) => response.writeHead(200, { "content-type": "text/html" }).end(html)),
  );
  const [tenant] = await admin.list("v1/tenants");
  await admin.request("PATCH", `v1/tenants/${tenant.id}`, { allowed_origins: [site] });
  await client.request("PUT", "v1/assistants/helper", {});
  const { token } = await client.request("POST", "v1/tokens", { user: "ada", assistants: ["helper"] });

  const page = await newPage(t);
  await page.goto(`${site}/?token=${token}`);
  await seen(page, "Ask something.");
  await page.getByLabel("Question").fill("A story");
  await button(page, "Send").click();
  const call = await model.next();
  call.text("Once upon");
  await seen(page, "assistant: Once upon");
  await page.reload();
  await seen(page, "assistant: Once upon");
  call.answer(" a time");
  await seen(page, "user: A story assistant: Once upon a time");
});
