/**
 * A site that shows askd's widget. Its back end holds the tenant's key, and gives each visitor a short-lived token.
 *
 *     ASKD_URL=http://127.0.0.1:3000 ASKD_API_KEY=… node examples/widget-host/server.js
 *
 * The tenant's `allowed_origins` must have this site's origin, http://localhost:4000.
 */

import { readFile } from "node:fs/promises";
import { createServer } from "node:http";

const {
  ASKD_URL = "http://127.0.0.1:3000",
  ASKD_API_KEY,
  PORT = "4000",
  TOKEN_SECONDS = "900",
} = process.env;

/** @param {string} method @param {string} path @param {object} body */
async function askd(method, path, body) {
  const reply = await fetch(`${ASKD_URL}/v1/${path}`, {
    method,
    headers: { authorization: `Bearer ${ASKD_API_KEY}` },
    body: JSON.stringify(body),
  });
  if (!reply.ok) throw new Error(await reply.text());
  return reply.text();
}

/** @param {import("node:http").IncomingMessage} request @returns {Promise<[string, string]>} The type and the body. */
async function answer({ method, url }) {
  if (method === "POST" && url === "/askd-token") {
    // A real site takes the user from its own session here, and refuses whoever has none.
    const user = "visitor-1";
    return [
      "application/json",
      await askd("POST", "tokens", { user, assistants: ["shop-helper"], ttl_seconds: Number(TOKEN_SECONDS) }),
    ];
  }
  const page = await readFile(new URL("public/index.html", import.meta.url), "utf8");
  return ["text/html; charset=utf-8", page.replace("$ASKD_URL", ASKD_URL)];
}

await askd("PUT", "assistants/shop-helper", {
  instructions: "You help the customers of a small coffee shop.",
});
createServer((request, response) => {
  answer(request).then(
    ([type, body]) =>
      response.writeHead(200, { "content-type": type, "cache-control": "no-store" }).end(body),
    (error) => (console.error(error), response.writeHead(502).end()),
  );
}).listen(Number(PORT), "127.0.0.1", () => console.log(`The example site is at http://localhost:${PORT}`));
