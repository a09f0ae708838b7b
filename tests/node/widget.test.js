import assert from "node:assert/strict";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { test } from "node:test";

import { freePort, listen, run, startAskd } from "./askd.js";
import { ask, button, newPage, openApp, reply, seen, submitDialog } from "./browser.js";

/** The example site, on another origin than askd. */
async function startHost(t, { url, key }, env = {}) {
  const PORT = await freePort();
  const script = join(
    process.env.ASKD_RELEASED_SOURCE ?? join(import.meta.dirname, "../.."),
    "examples/widget-host/server.js",
  );
  await run(
    t,
    process.execPath,
    [script],
    { ASKD_URL: url, ASKD_API_KEY: key, PORT, ...env },
    /example site/,
  );
  return `http://localhost:${PORT}`;
}

test("the widget works on a second origin once that is allowed, across pages and expiring tokens", async (t) => {
  const askd = await startAskd(t);
  const [host, page] = [await startHost(t, askd, { TOKEN_SECONDS: "2" }), await newPage(t)];
  assert.ok((await (await fetch(`${askd.url}/widget.js`)).arrayBuffer()).byteLength < 5000);
  const requested = [];
  page.on("request", (made) => requested.push(new URL(made.url()).pathname));
  await page.goto(host);
  const box = await button(page, "Ask the shop").boundingBox();
  assert.deepEqual([box.x + box.width, box.y + box.height], [1260, 700]);
  assert.deepEqual(
    requested.filter((path) => path !== "/favicon.ico"),
    ["/", "/widget.js"],
  );

  await button(page, "Ask the shop").click();
  await ask(page, "Do you have decaf?");
  await seen(page.getByRole("alert"), "does not allow this page");
  const [tenant] = await askd.admin.list("v1/tenants");
  await askd.admin.request("PATCH", `v1/tenants/${tenant.id}`, { allowed_origins: [host] });
  await button(page, "Send").click();
  const call = await askd.model.next();
  assert.match(call.body.messages[0].content, /coffee shop/);
  call.text("We **do**.\n\nIt is ");
  await reply(page).locator("strong").waitFor();
  assert.equal(
    await page.getByLabel("Message").evaluate((input) => getComputedStyle(input).textTransform),
    "none",
  );

  await page.getByRole("link", { name: "another page" }).click();
  await seen(reply(page), "It is");
  // The socket closes with its token, and the next has a new one.
  await page.waitForEvent("websocket");
  call.delta({ annotations: [{ url_citation: { url: "https://a.test/", title: "Roasters" } }] });
  call.answer("Swiss.");
  await seen(reply(page), "It is Swiss.");
  await reply(page).getByRole("link", { name: "Roasters" }).waitFor();
  assert.deepEqual(await page.context().cookies(), []);
  await page.getByLabel("Message").press("Escape");
  await page.getByRole("dialog").waitFor({ state: "hidden" });
});

test("deleting a provider warns of its assistant, and the widget then says so plainly", async (t) => {
  const askd = await openApp(t);
  const { page, client, admin, model } = askd;
  const host = await startHost(t, askd);
  const [tenant] = await admin.list("v1/tenants");
  await admin.request("PATCH", `v1/tenants/${tenant.id}`, { allowed_origins: [host] });
  await client.request("PUT", "v1/providers/own", { kind: "openai_compatible", base_url: model.url });
  await client.request("PATCH", "v1/assistants/shop-helper", { provider: "own" });
  await page.getByRole("link", { name: "Providers" }).click();
  await button(page, "Delete own").click();
  await seen(page.getByRole("dialog"), "The assistant shop-helper");
  await submitDialog(page, {}, "Delete");
  await button(page, "Delete own").waitFor({ state: "detached" });

  await page.goto(host);
  await button(page, "Ask the shop").click();
  await ask(page, "Hello?");
  await seen(page.getByRole("alert"), "The assistant is not available at the moment.");
});

test("the widget and the web app work under a path prefix, behind a proxy that passes no sockets", async (t) => {
  const askd = await startAskd(t);
  await askd.client.request("PUT", "v1/assistants/helper", {});
  const { token } = await askd.client.request("POST", "v1/tokens", { user: "ada", assistants: ["helper"] });
  const html = `<script>askdToken = () => "${token}"</script><script src="/help/widget.js"></script>`;
  const proxy = createServer((incoming, outgoing) => {
    if (!incoming.url.startsWith("/help/"))
      return outgoing.writeHead(200, { "content-type": "text/html" }).end(html);
    const { method, headers } = incoming;
    const passed = request(askd.url + incoming.url.slice("/help".length), { method, headers }, (answer) => {
      answer
        .on("error", () => outgoing.destroy())
        .pipe(outgoing.writeHead(answer.statusCode, answer.headers));
    });
    incoming.pipe(passed.on("error", () => outgoing.destroy()));
  });
  const [origin, page] = [
    await listen(
      t,
      proxy.on("upgrade", (_, socket) => socket.destroy()),
    ),
    await newPage(t),
  ];

  await page.goto(origin);
  await button(page, "Ask us").click();
  await ask(page, "Hello?");
  const call = await askd.model.next();
  call.text("Hel");
  await seen(reply(page), "Hel");
  await page.goto(askd.link.replace(askd.url, `${origin}/help`));
  await page.getByRole("link", { name: "ada: Hello?" }).click();
  call.answer("lo.");
  await seen(reply(page), "Hello.");
});

test("one script tag from the web app lets visitors ask, each in a chat of their own", async (t) => {
  const { page, model, admin, client } = await openApp(t);
  const provider = { kind: "openai_compatible", base_url: `${model.url}/v1`, default_model: "m" };
  await client.request("PUT", "v1/providers/priced", {
    ...provider,
    models: { m: { prices: { input: 1, output: 1 } } },
  });
  await client.request("PUT", "v1/assistants/help", { provider: "priced" });
  await page.getByRole("link", { name: "Assistants" }).click();
  const setBudget = async (dollars) => {
    await button(page, "Edit help").click();
    await page.getByText("More settings").click();
    await submitDialog(page, { "Daily budget for visitors, in dollars": dollars });
  };
  await setBudget("5");
  await button(page, "Script tag").click();
  const tag = await page.getByRole("dialog").locator("code").textContent();
  await button(page, "Done").click();
  const site = await listen(
    t,
    createServer((_, response) => response.writeHead(200, { "content-type": "text/html" }).end(tag)),
  );
  await admin.request("PATCH", `v1/tenants/${(await client.request("GET", "v1/tenant")).id}`, {
    allowed_origins: [site],
  });

  model.answerAll((call) => call.answer(`You said ${call.body.messages.length} things`));
  for (const visitor of [await newPage(t), await newPage(t)]) {
    await visitor.goto(site);
    await button(visitor, "Ask us").click();
    await ask(visitor, "Hello");
    await seen(reply(visitor), "You said 1 things");
    await visitor.reload();
    await seen(reply(visitor), "You said 1 things");
    assert.equal(await button(visitor, "Attach files").count(), 0);
  }
  assert.equal(new Set((await client.list("v1/chats")).map(({ user }) => user)).size, 2);
  await setBudget("");
  await button(page, "Script tag").waitFor({ state: "detached" });
});
