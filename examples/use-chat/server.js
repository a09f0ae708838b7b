/**
 * Serves the React page, and gives its visitor a token. The tenant's key stays here.
 *
 *     npm ci
 *     ASKD_URL=http://127.0.0.1:3000 ASKD_API_KEY=… node examples/use-chat/server.js
 *
 * The tenant's `allowed_origins` must have this site's origin, http://localhost:8081.
 */

import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";

import { build } from "esbuild";

import { Client } from "../../api/web/client.js";

const { ASKD_URL = "http://127.0.0.1:3000", ASKD_API_KEY = "", PORT = "8081" } = process.env;
const ASSISTANT = "example";
const askd = new Client({ url: ASKD_URL, credential: ASKD_API_KEY });
await askd.request("PUT", `v1/assistants/${ASSISTANT}`, { instructions: "Be brief." });

const folder = join(import.meta.dirname, "public");
const page = await readFile(join(folder, "index.html"));
const bundled = await build({
  entryPoints: [join(folder, "app.jsx")],
  bundle: true,
  format: "esm",
  jsx: "automatic",
  write: false,
});

createServer(async (request, response) => {
  if (request.url === "/session") {
    // A real app takes the user from its own sign-in.
    const { token } = await askd.request("POST", "v1/tokens", {
      user: "visitor",
      assistants: [ASSISTANT],
      ttl_seconds: 86_400,
    });
    response.end(JSON.stringify({ api: `${ASKD_URL}/ai-sdk/v1/${ASSISTANT}`, token }));
  } else if (request.url === "/app.js") {
    response.writeHead(200, { "content-type": "text/javascript" }).end(bundled.outputFiles[0].contents);
  } else {
    response.writeHead(200, { "content-type": "text/html" }).end(page);
  }
}).listen(Number(PORT), "127.0.0.1", () => console.log(`The example is at http://localhost:${PORT}`));
