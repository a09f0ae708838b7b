/** Chromium, as Debian has it. */

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { after } from "node:test";

import { chromium } from "playwright-core";

import { startAskd } from "./askd.js";

const executablePath =
  process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
const browser = await chromium.launch({ executablePath });
after(() => browser.close());

/** A tab in a new profile. The test fails if any of its tabs throws, breaks the content security policy, or opens an alert. */
export async function newPage(t, options = {}) {
  const context = await browser.newContext({ locale: "en-US", ...options });
  context.setDefaultTimeout(Number(process.env.PATIENCE_MS ?? 60_000));
  const faults = [];
  context.on("weberror", (error) => faults.push(error.error().stack));
  context.on("dialog", (dialog) => (faults.push(`alert: ${dialog.message()}`), dialog.dismiss()));
  context.on(
    "console",
    (line) => /Content Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  return context.newPage();
}

/** The web app, opened by the link that askd printed. */
export async function openApp(t, { env, ...options } = {}) {
  const [askd, page] = await Promise.all([startAskd(t, env), newPage(t, options)]);
  await page.goto(askd.link);
  await page.getByLabel("Model", { exact: true }).waitFor();
  return { ...askd, page };
}

export const button = (within, name) => within.getByRole("button", { name, exact: true });
export const seen = (within, text) => within.getByText(text).first().waitFor();
export const reply = (page) => page.getByRole("group", { name: "Assistant" }).last();

export async function ask(page, question) {
  await page.getByLabel("Message").fill(question);
  await page.getByLabel("Message").press("Enter");
}

/** Clicks, and gives the text of the file that is then saved. */
export async function downloaded(page, control) {
  const [download] = await Promise.all([page.waitForEvent("download"), control.click()]);
  return Buffer.concat(await (await download.createReadStream()).toArray()).toString();
}

/** Fills in the open dialog by its labels, and submits it. */
export async function submitDialog(page, values, label = "Save") {
  const dialog = page.getByRole("dialog").last();
  for (const [name, value] of Object.entries(values)) {
    const field = dialog.getByLabel(name, { exact: true });
    const kind = await field.evaluate((element) => element.type);
    if (kind === "select-one") await field.selectOption(value);
    else if (kind === "checkbox") await field.setChecked(value);
    else if (kind === "file") await field.setInputFiles(value);
    else await field.fill(value);
  }
  await button(dialog, label).click();
}
