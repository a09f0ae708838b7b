/** A chat, with its model, its datasource and its instructions. */

import { conversation } from "../../chat/conversation.js";
import { badge, button, iconButton, toast } from "../../ui/controls.js";
import { fill, h } from "../../ui/dom.js";
import { stored } from "../../ui/storage.js";
import { loadChoices, settingFields } from "../choices.js";
import { formDialog } from "../dialogs.js";
import { retitle, topBar } from "../page.js";
import { announceChat } from "../sidebar.js";

/** @import { Choices } from "../choices.js" */

/** The model that was last picked, which a new chat starts with. */
const lastModel = stored("model");

/** @param {{ provider?: string | null, model?: string | null }} settings */
const modelKey = ({ provider, model }) =>
  JSON.stringify({ provider: provider ?? null, model: model ?? null });

/** @param {Choices} choices @param {Record<string, any>} settings @param {(changed: object) => void} change */
function modelPicker({ providers, models }, settings, change) {
  const option = (/** @type {object} */ choice, /** @type {string} */ label) =>
    h("option", { value: modelKey(choice) }, label);
  const group = (/** @type {string} */ provider) => {
    const own = models.filter(
      (model) => model.provider === provider && !model.capabilities?.includes("embeddings"),
    );
    return h(
      "optgroup",
      { label: provider },
      option({ provider }, `${provider}'s default`),
      own.map(({ id, name }) => option({ provider, model: id }, name ?? id)),
    );
  };
  const onchange = () => (lastModel.set(select.value), change(JSON.parse(select.value)));
  /** @type {HTMLSelectElement} */
  const select = h(
    "select",
    { "aria-label": "Model", onchange },
    option({}, "Default model"),
    providers.map(group),
  );
  if (![...select.options].some(({ value }) => value === modelKey(settings)))
    select.append(option(settings, settings.model ?? settings.provider));
  select.value = modelKey(settings);
  return select;
}

/** @param {Choices} choices @param {Record<string, any>} settings @param {(changed: object) => void} change */
function datasourcePicker({ datasources }, settings, change) {
  const options = datasources.map(({ name }) =>
    h("option", { value: name, selected: name === settings.datasource }, name),
  );
  const onchange = (/** @type {any} */ { target }) => change({ datasource: target.value || null });
  return (
    options.length > 0 &&
    h("select", { "aria-label": "Datasource", onchange }, h("option", { value: "" }, "No database"), options)
  );
}

/** @param {import("../page.js").Visit} visit */
export function chatPage({ client, path, query, signal }) {
  /** @type {string | null} */
  let chatId = path[0] ?? null;
  /** @type {Record<string, any>} Until the first question, they are only here. */
  let settings = { datasource: query.get("datasource"), assistant: query.get("assistant") };
  /** @type {Choices | undefined} */
  let choices;
  const [controls, welcome] = [h("div", { class: "row" }), h("div", { class: "welcome" })];
  const bar = topBar(chatId ? "Chat" : "New chat", controls);

  /** @param {Record<string, any>} changed */
  async function change(changed) {
    settings = chatId
      ? await client.request("PATCH", `v1/chats/${chatId}`, changed)
      : { ...settings, ...changed };
    draw();
  }

  async function editSettings() {
    // A chat's instructions are the system messages that it starts with.
    const first = chatId ? (await client.request("GET", `v1/chats/${chatId}/messages?limit=20`)).data : [];
    const own = first
      .filter((/** @type {any} */ { role }) => role === "system")
      .map((/** @type {any} */ { content }) => content);
    const all = await loadChoices(client);
    const fields = settingFields(all).toSpliced(1, 0, {
      name: "assistant",
      label: "Assistant",
      type: "select",
      options: all.assistants,
      hint: "Its settings fill in whatever is left empty here.",
    });
    formDialog({
      title: "Chat settings",
      fields,
      value: { instructions: own.join("\n\n"), ...settings },
      save: change,
    });
  }

  function draw() {
    if (settings.title) retitle(bar, settings.title);
    view.element.classList.toggle("read-only", Boolean(settings.user));
    if (settings.user) {
      const asks = h(
        "a",
        { class: "button", href: `#/asks?${new URLSearchParams({ user: settings.user })}` },
        "Their asks",
      );
      return fill(controls, badge(`${settings.user}'s chat, read-only`, "warn owner"), asks);
    }
    const pick = (/** @type {object} */ changed) =>
      change(changed).catch((error) => (toast(bar, error), draw()));
    fill(
      controls,
      choices && [datasourcePicker(choices, settings, pick), modelPicker(choices, settings, pick)],
      iconButton("settings", "Chat settings", editSettings),
    );

    const source = choices?.datasources.find(({ name }) => name === settings.datasource);
    const offers = source
      ? source.examples.map((example) => button(example, () => view.sendText(example), { kind: "offer" }))
      : choices?.datasources.slice(0, 3).map(({ name }) =>
          button(`Ask the ${name} database`, () => pick({ datasource: name }), {
            icon: "database",
            kind: "offer",
          }),
        );
    const hasNoModel = choices?.providers.join() === "echo";
    const hint =
      hasNoModel &&
      h(
        "p",
        { class: "hint" },
        "No model is set up, so answers only repeat the question. ",
        h("a", { href: "#/providers" }, "Add a provider"),
        ".",
      );
    fill(
      welcome,
      h("h2", {}, source ? `Ask the ${source.name} database` : "What would you like to know?"),
      hint,
      h("div", { class: "offers" }, offers),
    );
  }

  const loaded = Promise.all([
    loadChoices(client),
    chatId && client.request("GET", `v1/chats/${chatId}`),
  ]).then(([all, chat]) => {
    const last = JSON.parse(lastModel.get() ?? "{}");
    const usual = settings.assistant ? {} : usualModel(all, last);
    [choices, settings] = [all, chat || { ...usual, ...settings }];
    if (!signal.aborted) draw();
  });
  // The conversation tells of a chat that is gone.
  loaded.catch((error) => error.status === 404 || signal.aborted || toast(bar, error));

  /** @param {string} title */
  async function createChat(title) {
    await loaded.catch(() => {});
    const given = Object.entries({ ...settings, title }).filter(([, value]) => value !== null);
    const chat = await client.request("POST", "v1/chats", Object.fromEntries(given));
    chatId = chat.id;
    if (!signal.aborted) history.replaceState(null, "", `#/chats/${chatId}`);
    announceChat(chat);
    return chat.id;
  }

  /** @param {import("../../client.js").Message} message */
  async function fork(message) {
    const chat = /** @type {any} */ (await client.fork(message.chat_id, message.id));
    announceChat(chat);
    location.hash = `#/chats/${chat.id}`;
  }

  const view = conversation({ client, isOwner: true, chatId, createChat, welcome, fork });
  // Until it is known whose chat this is, nothing can be typed into it.
  if (chatId) {
    view.element.classList.add("loading");
    loaded
      .catch(() => {})
      .then(() => {
        view.element.classList.remove("loading");
        if (!signal.aborted && matchMedia("(hover: hover)").matches) view.focus();
      });
  }
  const onChat = (/** @type {Event} */ event) => {
    const { chat, isDeleted } = /** @type {CustomEvent} */ (event).detail;
    if (chat.id !== chatId) return;
    settings = chat;
    if (isDeleted) location.hash = "#/";
    else draw();
  };
  addEventListener("chat", onChat, { signal });
  signal.addEventListener("abort", view.close);
  // On a phone the keyboard would cover what was said.
  if (matchMedia("(hover: hover)").matches)
    view.element.querySelector("textarea")?.setAttribute("autofocus", "");
  return h("div", { class: "page" }, bar, view.element);
}

/** The model that was picked last will do, unless that is `echo`. @param {Choices} choices @param {{ provider?: string }} last */
function usualModel({ providers, defaultProvider }, last) {
  if (last.provider && last.provider !== "echo" && providers.includes(last.provider)) return last;
  return defaultProvider ? {} : { provider: providers[0] };
}
