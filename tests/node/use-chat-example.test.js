import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";

import { freePort, run, startAskd } from "./askd.js";
import { ask, button, newPage } from "./browser.js";

test("the React example survives a reload and a restarted answer, and stops", async (t) => {
  const { url, key, admin, model } = await startAskd(t);
  const PORT = await freePort();
  const [tenant] = await admin.list("v1/tenants");
  await admin.request("PATCH", `v1/tenants/${tenant.id}`, { allowed_origins: [`http://localhost:${PORT}`] });
  const script = join(import.meta.dirname, "../../examples/use-chat/server.js");
  await run(t, process.execPath, [script], { ASKD_URL: url, ASKD_API_KEY: key, PORT }, /example is at/);
  const page = await newPage(t);
  const shown = (text) => page.getByText(text, { exact: true }).waitFor();
  await page.goto(`http://localhost:${PORT}`);

  await ask(page, "Tell me");
  let call = await model.next();
  call.text("Once");
  await shown("Once");
  await page.reload();
  await shown("Once");
  call.text(" upon");
  await shown("Once upon");

  call.response.destroy();
  call = await model.next();
  call.text("Long ago");
  await shown("Long ago");
  await button(page, "Stop").click();
  await call.closed;
  await button(page, "Regenerate").click({ trial: true });
  assert.deepEqual(await page.locator("p").allTextContents(), ["Tell me", "Long ago"]);
});
