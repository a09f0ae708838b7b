import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";

import { ask, button, openApp, seen } from "./browser.js";

/** With `ASKD_SCREENSHOTS` naming a folder, this saves the page in both themes and at a phone's width. */
async function look(page, name) {
  const folder = process.env.ASKD_SCREENSHOTS;
  if (!folder) return;
  for (const [colorScheme, width] of [
    ["dark", 390],
    ["dark", 1280],
    ["light", 390],
    ["light", 1280],
  ]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 720 });
    await page.screenshot({ path: join(folder, `${name}-${colorScheme}-${width}.png`) });
  }
}

/** Opens the latest ask of a user, as an operator would who knows only the name. */
async function findAskOf(page, user) {
  await page.getByRole("link", { name: "Asks", exact: true }).click();
  await page.getByLabel("User", { exact: true }).fill(user);
  const asks = page.getByRole("list", { name: "Asks" }).getByRole("link");
  await asks.nth(1).waitFor({ state: "detached" });
  await asks.filter({ hasText: user }).click();
  return page.getByRole("list", { name: "Timeline" });
}

test("four troubles are each found from a user's name", async (t) => {
  const { page, client, admin, adminKey, model, restart } = await openApp(t);
  const post = (user) => client.start("Private question", { user });
  const lost = await post("lena");
  await model.next();
  await restart();
  (await model.next()).answer("Late");
  await client.request("GET", `v1/asks/${lost.ask.id}?wait=60`);
  const refused = await post("kim");
  (await model.next()).reply(401, { error: { message: "Incorrect API key provided" } });
  await client.request("GET", `v1/asks/${refused.ask.id}?wait=60`);
  const { id } = await client.request("GET", "v1/tenant");
  await admin.request("PATCH", `v1/tenants/${id}`, { limits: { concurrency: 1 } });
  await post("hank");
  const hanging = await model.next();
  await post("tess");

  await page.getByRole("link", { name: "Overview" }).click();
  await seen(page.getByRole("region", { name: "Failed calls" }), "worker_lost");
  await seen(page, "the tenant's concurrency limit");
  await look(page, "overview");
  await page.getByRole("link", { name: "Asks", exact: true }).click();
  await seen(page, "After 2 attempts");
  await look(page, "asks");
  await seen(await findAskOf(page, "lena"), "died or went silent");
  await look(page, "timeline");
  await seen(await findAskOf(page, "tess"), "Waiting for room within the tenant's concurrency limit");
  await seen(await findAskOf(page, "hank"), "No first chunk after");
  await button(page, "Cancel").click();
  await hanging.closed;
  (await model.next()).answer("For Tess");
  const timeline = await findAskOf(page, "kim");
  await seen(timeline, "Incorrect API key provided");
  await button(page, "Retry").click();
  (await model.next()).answer("For Kim");
  await seen(timeline, "completed");

  await page.getByRole("link", { name: "Open the chat" }).click();
  await seen(page, "kim's chat, read-only");
  await seen(page, "For Kim");
  assert.equal(await page.locator("time:visible").count(), 2);
  for (const control of [page.getByLabel("Message"), button(page, "Edit question"), button(page, "Retry")])
    assert.equal(await control.isVisible(), false);
  await look(page, "read-only");

  await page.getByRole("link", { name: "Admin" }).click();
  await page.getByLabel("Key").fill(adminKey);
  await page.keyboard.press("Enter");
  await seen(page.getByRole("region", { name: "Failed calls" }), "default / llm");
  await look(page, "admin");
  await page.getByRole("link", { name: "All asks" }).click();
  await page.getByRole("link", { name: "default / lena" }).click();
  await seen(page.getByRole("list", { name: "Timeline" }), "worker_lost");
});

test("a failed question keeps its error and its Retry after the next one and a reload", async (t) => {
  const { page, model } = await openApp(t);
  await ask(page, "First");
  (await model.next()).reply(401, { error: { message: "Incorrect API key" } });
  await seen(page.getByRole("alert"), "Incorrect API key");
  await ask(page, "Second");
  (await model.next()).answer("Fine");
  await seen(page, "Fine");
  await page.reload();
  await seen(page.getByRole("alert"), "Incorrect API key");
  await button(page, "Retry").first().click();
  assert.equal((await model.next()).question, "First");
});
