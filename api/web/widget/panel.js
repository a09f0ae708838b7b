/** The widget's chat. It lives in a shadow root, which the page's styles do not enter. */

import { conversation } from "../chat/conversation.js";
import { ApiError, Client } from "../client.js";
import { emptyState, iconButton } from "../ui/controls.js";
import { fill, h } from "../ui/dom.js";
import { stored } from "../ui/storage.js";

/** A visitor can do nothing about how the site or its assistant is set up, so the cause goes to the console. */
class VisitorsClient extends Client {
  /** @param {Parameters<Client["fetch"]>} request */
  async fetch(...request) {
    try {
      return await super.fetch(...request);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      const isBadReply = error.code === "no_token" && error.cause instanceof SyntaxError;
      if (!isBadReply && !/^(Could not sign in: )?(provider|model|assistant|datasource):/.test(error.message))
        throw error;
      console.warn(`askd: ${error.message}`);
      throw new ApiError(error.status, error.code, "The assistant is not available at the moment.");
    }
  }
}

/** Gives the function that fetches an anonymous visitor's token. The site's storage keeps who that is.
 * @param {URL} url @param {string} tenant @param {string} [assistant] */
function asVisitor(url, tenant, assistant = "") {
  const pass = stored(`visitor:${url}:${tenant}:${assistant}`);
  const anonymous = new Client({ url, credential: "" });
  return async () => {
    const visitor = await anonymous.request("POST", "v1/visitors", {
      tenant_id: tenant,
      assistant,
      pass: pass.get(),
    });
    pass.set(visitor.pass);
    return visitor.token;
  };
}

/**
 * Gives the function that opens and closes the panel.
 * @param {{ base: URL, root: ShadowRoot, credential: () => Promise<import("../client.js").Credential>, title: string,
 *   assistant?: string, tenant?: string, greeting?: string, theme?: string, close: () => void }} options
 * @returns {Promise<(isOpen: boolean, takesFocus: boolean) => void>}
 */
export async function mount({ base, root, credential, title, assistant, tenant, greeting, theme, close }) {
  const sheets = ["base", "chat", "widget"].map((name) =>
    h("link", { rel: "stylesheet", href: `${base}web/styles/${name}.css` }),
  );
  const styled = Promise.all(
    sheets.map((sheet) => new Promise((resolve) => (sheet.onload = sheet.onerror = resolve))),
  );
  root.append(...sheets);

  const client = new VisitorsClient({
    url: base,
    credential: tenant ? asVisitor(base, tenant, assistant) : credential,
  });
  // Only the chat's id is kept, in the host's own storage. If another user signs in, it is not found, and a new chat begins.
  const current = stored(`chat:${base}:${assistant ?? ""}`);
  const newChat = iconButton("plus", "New chat", () => (start(null), view?.focus()));
  const header = h("header", {}, h("h2", {}, title), newChat, iconButton("close", "Close", close));
  const panel = h(
    "div",
    { class: "panel", role: "dialog", "aria-label": title, "data-theme": theme, hidden: true },
    header,
  );
  /** @type {ReturnType<typeof conversation> | undefined} */
  let view;

  /** @param {string | null} chatId */
  function start(chatId) {
    current.set(chatId);
    view?.close();
    view = conversation({
      client,
      chatId,
      isOwner: false,
      takesFiles: !tenant,
      welcome: emptyState("assistant", greeting ?? "How can we help?", "Type your question below."),
      onGone: () => start(null),
      async createChat(title) {
        const { id } = await client.request("POST", "v1/chats", { title, assistant });
        current.set(id);
        return id;
      },
    });
    fill(panel, header, view.element);
  }

  panel.addEventListener("keydown", (event) => {
    // The page may have shortcuts on plain letters, and cannot see that a text field has the focus.
    event.stopPropagation();
    if (event.key === "Escape") close();
  });
  await styled;
  root.append(panel);
  start(current.get());
  return (isOpen, takesFocus) => {
    panel.hidden = !isOpen;
    if (isOpen && takesFocus) view?.focus();
  };
}
