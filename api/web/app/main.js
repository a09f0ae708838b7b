/** The web app's start: signs in from the link, and shows the page that the address names. */

import { emptyState } from "../ui/controls.js";
import { fill, h } from "../ui/dom.js";
import { asksPage } from "./asks/list.js";
import { overviewPage } from "./asks/overview.js";
import { askPage } from "./asks/story.js";
import { ADMIN, TENANT } from "./asks/words.js";
import { page } from "./page.js";
import { adminPage } from "./pages/admin.js";
import { assistantsPage } from "./pages/assistants.js";
import { batchesPage } from "./pages/batches.js";
import { chatPage } from "./pages/chat.js";
import { datasourcePage } from "./pages/datasource.js";
import { datasourcesPage } from "./pages/datasources.js";
import { mcpServerPage, mcpServersPage } from "./pages/mcp-servers.js";
import { modelsPage } from "./pages/models.js";
import { providersPage } from "./pages/providers.js";
import { signInPage } from "./pages/sign-in.js";
import { toolsPage } from "./pages/tools.js";
import { usagePage } from "./pages/usage.js";
import { deliveriesPage, webhooksPage } from "./pages/webhooks.js";
import { clientFor, signIn } from "./session.js";
import { sidebar } from "./sidebar.js";
import { applyTheme } from "./theme.js";

/** @import { Visit } from "./page.js" */

/** @type {Record<string, (visit: Visit) => HTMLElement>} */
const PAGES = {
  "": chatPage,
  chats: chatPage,
  datasources: (visit) => (visit.path[0] ? datasourcePage : datasourcesPage)(visit),
  batches: batchesPage,
  assistants: assistantsPage,
  tools: toolsPage,
  mcp_servers: (visit) => (visit.path[0] ? mcpServerPage : mcpServersPage)(visit),
  webhooks: (visit) => (visit.path[0] ? deliveriesPage : webhooksPage)(visit),
  providers: providersPage,
  models: modelsPage,
  usage: usagePage,
  overview: overviewPage,
  asks: (visit) => asksOrAsk(visit, TENANT, visit.path[0]),
  admin: (visit) => (visit.path[0] === "asks" ? asksOrAsk(visit, ADMIN, visit.path[1]) : adminPage(visit)),
};

const main = h("main", { tabindex: -1 });
/** @type {ReturnType<typeof sidebar> | undefined} */
let side;
let leaving = new AbortController();

/** @param {string} [notice] Why the user is asked to sign in. */
function show(notice) {
  leaving.abort();
  leaving = new AbortController();
  const [route, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [name, ...path] = route.split("/");
  const client = clientFor(name === "admin" ? "admin" : "tenant");
  if (!clientFor("tenant") && !clientFor("admin")) side = undefined;
  else side ??= sidebar(clientFor("tenant"));
  side?.markCurrent();
  const build = Object.hasOwn(PAGES, name) ? PAGES[name] : notFound;
  const visit = client && { client, path, query: new URLSearchParams(query), signal: leaving.signal };
  fill(main, visit ? build(visit) : signInPage({ wantsAdmin: name === "admin", isAlone: !side, notice }));
  fill(document.body, side?.element, main);
  /** @type {HTMLElement} */ (main.querySelector("[autofocus]") ?? main).focus();
}

/** @param {Visit} visit @param {import("./asks/words.js").Scope} scope @param {string} [id] */
function asksOrAsk(visit, scope, id) {
  return id ? askPage(visit, scope, id) : asksPage(visit, scope);
}

function notFound() {
  return page(
    "Not found",
    [],
    emptyState(
      "file",
      "There is no such page",
      "The address may be mistyped.",
      h("a", { class: "button", href: "#/" }, "Start a chat"),
    ),
  );
}

async function start() {
  // It comes after the `#`, which no server or proxy is sent, and leaves the address at once.
  const given = /^#(?:session|key)=(.+)/.exec(location.hash)?.[1];
  if (!given) return show();
  history.replaceState(null, "", "#/");
  side = undefined;
  show(
    await signIn(given).then(
      () => undefined,
      (error) => `That link does not work: ${error.message}.`,
    ),
  );
}

applyTheme();
addEventListener("hashchange", start);
addEventListener("session", (event) => {
  side = undefined;
  show(/** @type {CustomEvent} */ (event).detail ?? undefined);
});
start();
