import assert from "node:assert/strict";
import { createServer, connect } from "node:net";
import { test } from "node:test";

import { listen } from "./askd.js";
import { ask, button, newPage, openApp, reply, seen, submitDialog } from "./browser.js";

test("an answer streams, is formatted as its paragraphs finish, and shows its cost", async (t) => {
  const { page, model, client } = await openApp(t, { permissions: ["clipboard-read", "clipboard-write"] });
  assert.ok(!page.url().includes("session"));
  const models = { dear: { prices: { input: 10, output: 50 } } };
  await client.request("PUT", "v1/providers/own", {
    kind: "openai_compatible",
    base_url: `${model.url}/v1`,
    models,
  });
  await page.reload();
  await page.getByLabel("Model", { exact: true }).selectOption({ label: "dear" });
  await button(page, "Chat settings").click();
  await submitDialog(page, { Instructions: "Be brief." });

  // The question shows before the server has even heard of it.
  let release;
  const held = new Promise((resolve) => (release = resolve));
  await page.route("**/messages", async (route) => (await held, route.continue()), { times: 1 });
  await ask(page, "Tell me of Oslo");
  await page.getByRole("group", { name: "You" }).waitFor();
  release();

  const call = await model.next();
  assert.deepEqual([call.body.model, call.body.messages[0].content], ["dear", "Be brief."]);
  call.delta({ reasoning_content: "Hmm, Norway." });
  call.text("It is **cold**.\n\nIt is *da");
  await reply(page).locator("strong").waitFor();
  await seen(page, "It is *da");
  assert.equal(await page.getByText("Hmm, Norway.").isVisible(), false);
  call.answer("rk*.\n\n```python\nimport snow\n```");
  await reply(page).locator(".hl-keyword").waitFor();
  await seen(page, "dear · 1,200 tokens · $0.02");
  assert.equal(await page.getByRole("group", { name: "You" }).count(), 1);
  await button(page, "Copy answer").click();
  await page.locator("[aria-busy]").waitFor({ state: "detached" });
  assert.match(await page.evaluate(() => navigator.clipboard.readText()), /^It is \*\*cold/);

  await button(page, "Rename Tell me of Oslo").click();
  await submitDialog(page, { Title: "Oslo" });
  await page.getByRole("heading", { name: "Oslo", exact: true }).waitFor();
  await button(page, "Delete Oslo").click();
  await submitDialog(page, {}, "Delete");
  await seen(page, "What would you like to know?");
  assert.deepEqual(await client.list("v1/chats"), []);
});

test("a formula is typeset, and prices stay text", async (t) => {
  const { page, model } = await openApp(t);
  await ask(page, "Q");
  (await model.next()).answer(String.raw`From $5 to $6: \(\frac{a}{b}\,dx\)`);
  const top = await reply(page).locator("mfrac > :first-child").boundingBox();
  const bottom = await reply(page).locator("mfrac > :last-child").boundingBox();
  assert.ok(top.y + top.height <= bottom.y);
  await seen(reply(page), "From $5 to $6:");
});

test("a reload, a second tab and a dropped connection lose and double nothing", async (t) => {
  const { url, link, model } = await openApp(t);
  const sockets = new Set();
  const relay = createServer((near) => {
    const far = connect(new URL(url).port, "127.0.0.1");
    near.pipe(far).pipe(near);
    [near, far].forEach((socket) => sockets.add(socket.on("error", () => {})));
  });
  const drop = () => sockets.forEach((socket) => socket.destroy());
  t.after(drop);
  const page = await newPage(t);
  await page.goto(link.replace(url, await listen(t, relay)));
  await ask(page, "Count");
  const call = await model.next();
  call.text("one ");
  await seen(page, "one");
  await page.reload();
  call.text("two ");
  await seen(page, "one two");
  const second = await page.context().newPage();
  await second.goto(page.url());
  await seen(second, "one two");
  drop();
  call.text("three ");
  await seen(second, "one two three");
  call.answer("four");
  for (const tab of [page, second]) {
    await tab.bringToFront();
    await button(tab, "Retry").waitFor();
    assert.equal(await reply(tab).locator(".markdown").innerText(), "one two three four");
  }
});

test("stop keeps the text, a failure takes it away and says why, and retry answers anew", async (t) => {
  const { page, model } = await openApp(t);
  await ask(page, "Q");
  const stopped = await model.next();
  stopped.text("So far");
  await seen(page, "So far");
  await button(page, "Stop").click();
  await Promise.all([stopped.closed, seen(page, "Stopped"), seen(page, "So far")]);

  await button(page, "Retry").click();
  const cut = await model.next();
  cut.text("Doomed");
  await seen(page, "Doomed");
  cut.response.destroy();
  (await model.next()).reply(401, { error: { message: "Wrong credentials" } });
  await seen(page.getByRole("alert"), "Wrong credentials");
  assert.equal(await page.getByText(/Doomed|So far/).count(), 0);

  await button(page, "Retry").click();
  (await model.next()).answer("At last");
  await seen(reply(page), "At last");
  assert.equal(await page.getByText("Wrong credentials").count(), 0);
});

test("files are attached by button, drop and paste, and a refusal loses no text", async (t) => {
  const { page, model } = await openApp(t);
  await page
    .locator("input[type=file]")
    .setInputFiles({ name: "picked.txt", mimeType: "text/plain", buffer: Buffer.from("by button") });
  await page.getByLabel("Message").evaluate((input) => {
    const carrying = (name, text) => {
      const data = new DataTransfer();
      data.items.add(new File([text], name));
      return data;
    };
    input.dispatchEvent(
      new DragEvent("drop", { bubbles: true, dataTransfer: carrying("dropped.txt", "by drop") }),
    );
    input.dispatchEvent(new ClipboardEvent("paste", { clipboardData: carrying("pasted.txt", "by paste") }));
  });
  await ask(page, "Read these");
  const call = await model.next();
  assert.match(call.question, /by button.*by drop.*by paste/s);
  call.answer("Read.");
  await button(page, "pasted.txt").waitFor();

  await page
    .locator("input[type=file]")
    .setInputFiles({ name: "a.bin", mimeType: "text/plain", buffer: Buffer.from([1, 2, 3]) });
  await ask(page, "And this");
  await seen(page.getByRole("alert"), "cannot take a.bin");
  assert.equal(await page.getByLabel("Message").inputValue(), "And this");
});

test("dictation writes into the message", async (t) => {
  const { page } = await openApp(t);
  // A test has no microphone, so the browser's recogniser is played too.
  await page.addInitScript(() => {
    window.SpeechRecognition = class {
      start() {
        this.onresult({ results: [[{ transcript: "spoken words" }]] });
      }
    };
  });
  await page.reload();
  await page.getByLabel("Message").fill("Typed");
  await button(page, "Dictate").click();
  assert.equal(await page.getByLabel("Message").inputValue(), "Typed spoken words");
});

test("a waiting tool is approved or denied", async (t) => {
  const { page, model, client } = await openApp(t);
  await client.request("PUT", "v1/tools/refund", {
    description: "Refunds",
    url: `${model.url}/refund`,
    approval: "user",
  });
  await button(page, "Chat settings").click();
  await submitDialog(page, { refund: true });
  await ask(page, "Refund me");
  (await model.next()).callTool("refund", { amount: 5 });
  await seen(page.getByRole("group", { name: "refund is waiting" }), "amount");
  await button(page, "Deny").click();
  const denied = await model.next();
  assert.match(denied.question, /denied/);
  denied.callTool("refund", { amount: 4 });
  await seen(page.getByRole("group", { name: "refund is waiting" }), "4");
  await button(page, "Approve").click();
  (await model.next()).reply(200, "refunded four");
  (await model.next()).answer("Done.");
  await seen(reply(page), "Done.");
  await reply(page).locator("summary").last().click();
  await seen(page, "refunded four");
});

test("nobody's text becomes markup, and no image loads by itself", async (t) => {
  const { page, model, url } = await openApp(t);
  const requested = [];
  page.on("request", (request) => requested.push(request.url()));
  const trap = `<img src=x onerror=alert(1)><script>alert(2)</script>`;
  await page.getByLabel("Datasource", { exact: true }).selectOption("demo");
  await ask(page, trap);
  (await model.next()).answer("no JSON");
  (await model.next()).callTool("execute_query", {
    sql: `SELECT '${trap}' AS "${trap}", 1 AS n UNION SELECT 'b', 2`,
  });
  (await model.next()).answer(`${trap}\n\n![cat](${model.url}/cat.png) [go](javascript:alert(3))`);
  await page.getByRole("link", { name: "Image: cat" }).waitFor();
  await page.getByRole("cell", { name: trap }).waitFor();
  await page.getByAltText(/^Chart of/).waitFor();
  await page.getByText("go", { exact: true }).click();
  assert.equal(await page.locator("main script, main img:not([src^='data:'])").count(), 0);
  assert.deepEqual(
    requested.filter((address) => !address.startsWith(`${url}/`) && !address.startsWith("data:")),
    [],
  );
  assert.match(
    (await fetch(url)).headers.get("content-security-policy"),
    /default-src 'none'.*trusted-types/,
  );
});

test("an answer shows its sources and warnings, and links only to web pages", async (t) => {
  const { page, model } = await openApp(t);
  await ask(page, "Is it so?");
  const call = await model.next();
  const cited = (url, title) => ({ type: "url_citation", url_citation: { url, title } });
  const annotations = [cited("https://a.test/x", "<b>Atlas</b>"), cited("javascript:alert(1)", "Trap")];
  call.delta({ annotations, images: [{ url: "x" }] });
  call.answer("It is so [1].");
  const sources = page.getByRole("list", { name: "Sources" });
  await seen(sources, "Trap");
  assert.equal(await sources.getByRole("link").getAttribute("href"), "https://a.test/x");
  assert.equal(await sources.getByRole("link").textContent(), "<b>Atlas</b>");
  await seen(page.getByRole("list", { name: "Warnings" }), "image");
});

test("a question is edited, a chat is forked, and both are found by their words", async (t) => {
  const { page, model } = await openApp(t);
  const conversation = page.getByRole("region", { name: "Conversation" });
  model.answerAll((call) => call.answer(`On ${call.question}`));
  for (const question of ["Oslo", "Rome"]) {
    await ask(page, question);
    await seen(page, `On ${question}`);
  }
  await button(page, "Edit question").last().click();
  await page.getByLabel("Question", { exact: true }).fill("Zürich");
  await page.keyboard.press("Enter");
  await seen(page, "On Zürich");
  assert.equal(await conversation.getByText("Rome").count(), 0);

  await button(page, "Fork from here").first().click();
  await conversation.getByText("On Zürich").waitFor({ state: "detached" });
  await seen(page, "On Oslo");
  const chats = page.getByRole("list", { name: "Chats" }).getByRole("link");
  assert.equal(await chats.count(), 2);
  await page.getByLabel("Search chats").fill("zur");
  await chats.nth(1).waitFor({ state: "detached" });
  await chats.click();
  await seen(page, "On Zürich");
});
