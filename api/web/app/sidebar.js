/** The list of chats, and the way to the other pages. On a phone it slides in. */

import { button, iconButton, problem } from "../ui/controls.js";
import { fill, h } from "../ui/dom.js";
import { icon } from "../ui/icons.js";
import { confirmDeletion, formDialog } from "./dialogs.js";
import { signOut } from "./session.js";
import { switchTheme } from "./theme.js";

/** @typedef {{ id: string, title: string | null, user: string | null }} Chat */

/** @type {[import("../ui/icons.js").IconName, string][]} */
const LINKS = [
  ["pulse", "Overview"],
  ["list", "Asks"],
  ["database", "Datasources"],
  ["batch", "Batches"],
  ["assistant", "Assistants"],
  ["tool", "Tools"],
  ["plug", "MCP servers"],
  ["bell", "Webhooks"],
  ["key", "Providers"],
  ["model", "Models"],
  ["chart", "Usage"],
  ["shield", "Admin"],
];

/** Tells the sidebar and the chat's page that a chat is new, renamed or gone. @param {Chat} chat @param {boolean} [isDeleted] */
export function announceChat(chat, isDeleted = false) {
  dispatchEvent(new CustomEvent("chat", { detail: { chat, isDeleted } }));
}

const TYPING_PAUSE_MS = 200;

let replaced = new AbortController();

/** @param {import("../client.js").Client | undefined} client */
export function sidebar(client) {
  replaced.abort();
  replaced = new AbortController();
  /** @type {Chat[]} */
  let chats = [];
  const [list, more] = [
    h("ul", { class: "chat-list", "aria-label": "Chats" }),
    h("div", { class: "chat-more" }),
  ];
  const links = LINKS.map(([name, label]) =>
    h("a", { href: `#/${label.toLowerCase().replace(" ", "_")}` }, icon(name), label),
  );
  const newChat = h("a", { class: "button new-chat", href: "#/" }, icon("plus"), "New chat");
  const search = h("input", {
    type: "search",
    "aria-label": "Search chats",
    placeholder: "Search",
    maxlength: 100,
  });
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  let typing;
  search.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(load, TYPING_PAUSE_MS);
  });
  const nav = h(
    "nav",
    { class: "sidebar", "aria-label": "Main" },
    h(
      "div",
      { class: "brand" },
      h("img", { src: "web/icon.svg", alt: "" }),
      h("strong", {}, "askd"),
      iconButton("theme", "Switch between light and dark", switchTheme),
      iconButton("leave", "Sign out", signOut),
    ),
    newChat,
    search,
    h("div", { class: "chats" }, list, more),
    h("div", { class: "links" }, links),
  );
  const element = h("div", { class: "side" }, nav);

  function markCurrent() {
    for (const link of nav.querySelectorAll("a"))
      link.ariaCurrent = link !== newChat && location.hash.startsWith(link.hash) ? "page" : null;
  }

  /** @param {Chat} chat */
  function item(chat) {
    const [title, path] = [chat.title ?? "Untitled", `v1/chats/${chat.id}`];
    const save = async (/** @type {object} */ changed) =>
      announceChat(await client?.request("PATCH", path, changed));
    const rename = () =>
      formDialog({
        title: "Rename chat",
        fields: [{ name: "title", label: "Title", required: true }],
        value: chat,
        save,
      });
    const remove = () =>
      confirmDeletion(
        `"${title}"`,
        "Its messages and results go with it.",
        async () => (await client?.request("DELETE", path), announceChat(chat, true)),
      );
    const link = h(
      "a",
      { href: `#/chats/${chat.id}`, title },
      chat.user && h("span", { class: "hint" }, `${chat.user}: `),
      title,
    );
    return h(
      "li",
      {},
      link,
      iconButton("edit", `Rename ${title}`, rename),
      iconButton("trash", `Delete ${title}`, remove),
    );
  }

  /** @param {Chat[]} all */
  function draw(all) {
    chats = all;
    fill(
      list,
      chats.length
        ? chats.map(item)
        : h(
            "li",
            { class: "hint" },
            search.value ? "No chat has those words." : "Your chats will be listed here.",
          ),
    );
    markCurrent();
  }

  /** @param {string} [cursor] */
  async function load(cursor) {
    const words = search.value.trim();
    try {
      // The last word may not be typed to its end yet.
      const found = await client?.chats({ q: words && `${words}*`, sort: "updated_at", limit: 50, cursor });
      if (!found || words !== search.value.trim()) return;
      const kept = cursor ? chats : [];
      draw([...kept, ...found.data.filter((chat) => !kept.some(({ id }) => id === chat.id))]);
      fill(
        more,
        found.next_cursor &&
          button("Older chats", () => load(found.next_cursor ?? undefined), { kind: "quiet" }),
      );
    } catch (error) {
      fill(
        more,
        problem(
          error,
          button("Try again", () => load(cursor)),
        ),
      );
    }
  }

  const until = { signal: replaced.signal };
  const onChat = (/** @type {Event} */ event) => {
    const { chat, isDeleted } = /** @type {CustomEvent} */ (event).detail;
    const updated = chats.some(({ id }) => id === chat.id)
      ? chats.map((known) => (known.id === chat.id ? chat : known))
      : [chat, ...chats];
    draw(updated.filter(({ id }) => !isDeleted || id !== chat.id));
  };
  addEventListener("chat", onChat, until);
  addEventListener("menu", () => (element.classList.add("open"), newChat.focus()), until);
  element.addEventListener(
    "click",
    ({ target }) =>
      (target === element || (target instanceof Element && target.closest("a"))) &&
      element.classList.remove("open"),
  );
  element.addEventListener("keydown", ({ key }) => key === "Escape" && element.classList.remove("open"));
  load();
  return { element, markCurrent };
}
