import assert from "node:assert/strict";
import { test } from "node:test";

import { startModel } from "./askd.js";
import { ask, button, downloaded, newPage, openApp, reply, seen, submitDialog } from "./browser.js";

const visit = (page, name) => page.getByRole("link", { name, exact: true }).click();
const column = (page, place) =>
  page.getByRole("region", { name: "Result" }).locator(`td:nth-child(${place})`).allInnerTexts();

test("a database answer shows its step, chart, table and sources, and its SQL is edited and exported", async (t) => {
  const { page, model, client } = await openApp(t);
  await client.request("PATCH", "v1/datasources/demo", {
    open_in_url: "https://example.com/blazer/queries/new?statement={sql}",
  });
  await button(page, "Ask the demo database").click();
  await button(page, "How many customers are there in each country?").click();
  const router = await model.next();
  await seen(page, "Reading the question");
  router.answer(
    JSON.stringify({
      route: "data",
      confidence: 1,
      intent: { primitive: "COUNT", entity: "customers", group_by: ["country"] },
    }),
  );
  (await model.next()).answer("Most are in Germany.");
  await page.getByAltText("Chart of count by country").waitFor();
  await page.locator(".result .hl-keyword").first().waitFor();
  assert.equal((await column(page, 1))[0], "Brazil");
  await button(page, "count").dblclick();
  const counts = (await column(page, 2)).map(Number);
  assert.deepEqual(
    counts,
    counts.toSorted((a, b) => b - a),
  );
  await page.getByText("Sources (1)").click();
  await seen(page, "main.customers");
  assert.match(
    await page.getByRole("link", { name: "Open in Blazer" }).getAttribute("href"),
    /statement=SELECT%20/,
  );

  await button(page, "Edit SQL").click();
  await page.getByLabel("SQL", { exact: true }).fill("DELETE FROM orders");
  await button(page, "Run").click();
  await seen(page.getByRole("alert"), "Only reads");
  await page.getByLabel("SQL", { exact: true }).fill("SELECT name FROM categories WHERE id < 3");
  await button(page, "Run").click();
  await page.getByRole("cell", { name: "Coffee" }).waitFor();
  await page.reload();
  await page.locator(".badge", { hasText: "edited" }).waitFor();
  assert.equal(await downloaded(page, button(page, "Export CSV")), "\ufeffname\r\nCoffee\r\nTea\r\n");
  await button(page, "Save as example").click();
  await seen(page, "Saved as example");
  await page.getByLabel("Version").selectOption("1");
  await page.getByRole("cell", { name: "Brazil" }).waitFor();

  await ask(page, "And products?");
  (await model.next()).answer(
    JSON.stringify({ route: "data", confidence: 1, intent: { primitive: "COUNT", entity: "products" } }),
  );
  (await model.next()).answer("Twelve.");
  await reply(page).getByRole("cell", { name: "12" }).waitFor();
  assert.equal(await page.getByRole("cell", { name: "Brazil" }).isVisible(), false);

  await visit(page, "Datasources");
  await visit(page, "demo");
  await seen(page, "Connected to SQLite");
  await page.getByLabel("Context").fill("All prices are net.");
  await button(page, "Save context").click();
  await seen(page, "Saved.");
  assert.equal((await client.request("GET", "v1/datasources/demo")).context, "All prices are net.");
  await visit(page, "schema");
  await page.getByLabel("Search the schema").fill("quant");
  assert.deepEqual(await page.locator("main summary strong").allInnerTexts(), ["order_items"]);
  await visit(page, "examples");
  await page.getByRole("row", { name: /in each country.*FROM categories/ }).waitFor();
  await page.getByRole("button", { name: /^Delete How many/ }).click();
  await button(page.getByRole("dialog"), "Delete").click();
  await seen(page, "No examples yet");
  await visit(page, "audit");
  await page.getByLabel("Outcome").selectOption("refused");
  await page.getByRole("row", { name: /DELETE FROM orders.*refused/ }).waitFor();
});

test("a batch is uploaded, followed and downloaded, and shows in the usage", async (t) => {
  const { page, model } = await openApp(t);
  await visit(page, "Batches");
  await button(page, "New batch").click();
  const File = { name: "cities.csv", mimeType: "text/csv", buffer: Buffer.from("city\nOslo\nRome\n") };
  await submitDialog(page, { File, Prompt: "Where is {{town}}?" }, "Start");
  await seen(page.getByRole("alert"), "town");
  await submitDialog(page, { Prompt: "Where is {{city}}?" }, "Start");
  const calls = [await model.next(), await model.next()];
  for (const [place, call] of calls.entries()) {
    call.answer(call.question.includes("Oslo") ? "Norway" : "Italy");
    await seen(page, `${place + 1} of 2`);
  }
  assert.match(await downloaded(page, button(page, "CSV")), /Oslo,Norway.*\r\nRome,Italy/);
  await page.getByRole("cell", { name: /cities.csv scripted/ }).waitFor();
  await visit(page, "Usage");
  await page.getByAltText("Chart of tokens by day").waitFor();
  await page.getByRole("row", { name: /scripted 2 0 2,000 400/ }).waitFor();
});

test("a batch in doubt is shown before it starts, and its row is readable on a phone", async (t) => {
  const { page, model } = await openApp(t);
  await visit(page, "Batches");
  await page.setViewportSize({ width: 390, height: 800 });
  await button(page, "New batch").click();
  const File = {
    name: "old.csv",
    mimeType: "text/csv",
    buffer: Buffer.from("question\nIs £25 much?", "latin1"),
  };
  await submitDialog(page, { File }, "Start");
  const preview = page.getByRole("dialog", { name: "Start this batch?" });
  await seen(preview, "read as windows-1252");
  await seen(preview, "Is £25 much?");
  await button(preview, "Start batch").click();
  (await model.next()).answer("It dep", "length");
  await seen(page, "1 of 1, 1 cut off");
  await seen(page, "completed");
  const status = await page.getByText("completed").boundingBox();
  const download = await button(page, "CSV").boundingBox();
  assert.ok(status.x + status.width <= 390 && status.y + status.height <= download.y);
});

test("providers, assistants, tools and tenants are added, changed and deleted", async (t) => {
  const { page, client, admin, adminKey, model, url } = await openApp(t);
  await visit(page, "Providers");
  await button(page, "Add provider").click();
  await submitDialog(page, {
    Name: "own",
    Kind: "openai_compatible",
    "API key": "sk-typed-in-here",
    "Base URL": `${model.url}/v1`,
  });
  (await model.next()).reply(401, { error: { message: "No such key" } });
  await page.getByRole("row", { name: /own.*Failed.*No such key/ }).waitFor();
  await page.reload();
  await seen(page, "No such key");
  await page.getByRole("row", { name: /Default The server's/ }).waitFor();
  await button(page, "Edit own").click();
  await page.getByText("More settings").click();
  await submitDialog(page, { "Calls at once": "3" });
  await seen(page, "concurrency: 3");
  const listing = await model.next();
  assert.equal(listing.response.req.headers.authorization, "Bearer sk-typed-in-here");
  listing.reply(200, { data: [{ id: "tiny-1" }] });
  await seen(page, "Works");
  await visit(page, "Models");
  await page.getByLabel("Search the models").fill("tiny own");
  await page.getByRole("cell", { name: "tiny-1" }).waitFor();

  await visit(page, "Tools");
  await button(page, "Add tool").click();
  await submitDialog(page, {
    Name: "weather",
    Description: "The weather",
    URL: "https://example.com/w",
    Parameters: "{",
  });
  await seen(page.getByRole("alert"), "not valid JSON");
  await submitDialog(page, { Parameters: "" });
  await seen(page, "whsec_");
  await button(page, "Done").click();
  await visit(page, "Assistants");
  await button(page, "Add assistant").click();
  await submitDialog(page, { Name: "guide", Instructions: "Guide.", weather: true });
  await button(page, "Delete guide").click();
  assert.deepEqual((await client.request("GET", "v1/assistants/guide")).tools, ["weather"]);
  await submitDialog(page, {}, "Delete");
  await seen(page, "No assistants yet");

  await visit(page, "Admin");
  await page.getByLabel("Key").fill(adminKey);
  await button(page, "Sign in").click();
  await page.getByRole("cell", { name: /^worker_/ }).waitFor();
  await button(page, "Add tenant").click();
  await submitDialog(page, { Name: "acme", "Requests a minute": "60" });
  const key = await page.locator(".secret code").innerText();
  const acme = (await admin.list("v1/tenants")).at(-1);
  assert.deepEqual(acme.limits, { requests_per_minute: 60 });

  const stranger = await newPage(t);
  await stranger.goto(url);
  for (const [typed, outcome] of [
    ["wrong", "unknown"],
    [key, "What would you like to know?"],
  ]) {
    await stranger.getByLabel("Key").fill(typed);
    await button(stranger, "Sign in").click();
    await seen(stranger, outcome);
  }
  await admin.request("DELETE", `v1/tenants/${acme.id}`);
  await stranger.reload();
  await seen(stranger, "You were signed out");
});

test("on a phone no page is wider than the screen, and every control has a name", async (t) => {
  const { page } = await openApp(t, {
    viewport: { width: 360, height: 700 },
    isMobile: true,
    colorScheme: "dark",
  });
  for (const name of [
    "Datasources",
    "Batches",
    "Assistants",
    "Tools",
    "Providers",
    "Models",
    "Usage",
    "Admin",
    "New chat",
  ]) {
    await button(page, "Menu").click();
    await visit(page, name);
    await page.getByRole("heading", { name, exact: true }).waitFor();
    await page.getByText("Loading").waitFor({ state: "detached" });
    const overflow = await page.evaluate(
      () =>
        [...document.querySelectorAll("html, .top-bar, .page-body")].filter(
          (part) => part.scrollWidth > part.clientWidth,
        ).length,
    );
    assert.equal(overflow, 0, name);
    assert.doesNotMatch(
      await page.locator("body").ariaSnapshot(),
      /- (button|link|textbox|combobox|searchbox)(:|$)/m,
      name,
    );
  }
});

test("with no model, the demo's examples still give results", async (t) => {
  const { page } = await openApp(t, { env: { LLM_BASE_URL: "", LLM_MODEL: "" } });
  await seen(page, "No model is set up");
  await button(page, "Ask the demo database").click();
  await page.getByRole("button", { name: /AS revenue/ }).click();
  await page.getByAltText("Chart of revenue by month").waitFor();
});

test("a webhook is added, and a delivery that was refused is seen and sent again", async (t) => {
  const { page, model, client } = await openApp(t);
  const receiver = await startModel(t);
  await visit(page, "Webhooks");
  await button(page, "Add webhook").click();
  await submitDialog(page, { Name: "main", URL: receiver.url, "ask.completed": true });
  await seen(page.getByRole("dialog"), "whsec_");
  await button(page, "Done").click();
  await client.start("Q");
  (await model.next()).answer("A");
  (await receiver.next()).reply(500, {});
  await visit(page, "main");
  await seen(page, "the receiver answered 500");
  (await receiver.next()).reply(200, {});
  await seen(page, "delivered");
  await button(page, "Send again").click();
  assert.equal((await receiver.next()).body.data.answer.content, "A");
});
