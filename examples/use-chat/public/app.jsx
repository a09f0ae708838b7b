/** A chat with `useChat`, stored in askd. It survives a reload in mid-answer, and its Stop really stops. */

import { useChat } from "@ai-sdk/react";
import { DefaultChatTransport } from "ai";
import { useEffect } from "react";
import { createRoot } from "react-dom/client";

/** @import { UIMessage } from "ai" */

/** @type {{ api: string, token: string }} */
const { api, token } = await (await fetch("/session")).json();
const headers = { Authorization: `Bearer ${token}` };
const transport = new DefaultChatTransport({ api, headers });

// The chat's id is in the address, so that a reload finds the same chat.
location.hash ||= crypto.randomUUID();
const id = location.hash.slice(1);

/** @returns {Promise<UIMessage[]>} */
async function storedMessages() {
  const response = await fetch(`${api}/${id}/messages`, { headers });
  if (!response.ok) throw new Error((await response.json()).error.message);
  return response.json();
}

/** @param {{ stored: UIMessage[] }} props */
function Chat({ stored }) {
  const chat = useChat({ id, transport, messages: stored, onError: recover });
  const isBusy = chat.status === "submitted" || chat.status === "streaming";

  // `resume: true` would miss an answer that ends while the page loads, so the chat is read again afterwards.
  useEffect(() => {
    if (stored.at(-1)?.role === "user") catchUp();
    else chat.resumeStream();
  }, []);

  async function catchUp() {
    await chat.resumeStream();
    const latest = await storedMessages();
    chat.setMessages((shown) => (latest.length >= shown.length ? latest : shown));
  }

  /** Version 6 of the client cannot take text back, so it reads a restarted answer again. @param {Error} error */
  function recover(error) {
    if (!error.message.startsWith("The answer has started again")) return;
    setTimeout(async () => {
      await chat.resumeStream();
      chat.setMessages(await storedMessages());
      chat.clearError();
    });
  }

  /** @param {FormData} form */
  function send(form) {
    chat.sendMessage({ text: String(form.get("question")) });
  }

  return (
    <main>
      {chat.messages.map((message) => (
        <p key={message.id} className={message.role}>
          {message.parts.map((part) => (part.type === "text" ? part.text : "")).join("")}
        </p>
      ))}
      {chat.error && <p role="alert">{chat.error.message}</p>}
      <form action={send}>
        <input name="question" aria-label="Message" required autoComplete="off" />
        <button disabled={isBusy}>Send</button>
        <button
          type="button"
          disabled={!isBusy}
          onClick={() => fetch(`${api}/${id}/stop`, { method: "POST", headers })}
        >
          Stop
        </button>
        <button type="button" disabled={isBusy || !chat.messages.length} onClick={() => chat.regenerate()}>
          Regenerate
        </button>
      </form>
    </main>
  );
}

createRoot(document.body.appendChild(document.createElement("div"))).render(
  <Chat stored={await storedMessages()} />,
);
