/**
 * A client for askd: requests, and a chat's events applied in order across any number of dropped connections.
 * It depends on nothing, and runs in browsers and in Node.
 *
 *     const client = new Client({ url: "https://askd.example.com", credential: fetchToken });
 *     const stop = client.follow(chatId, ({ messages, asks }) => draw(messages, asks));
 *     await client.ask(chatId, "What is the capital of Japan?");
 */

/**
 * @typedef {{ id: string, name: string, arguments: any }} ToolCall
 * @typedef {{ id: string, filename: string, content_type: string, size: number }} StoredFile
 * @typedef {{ run_id: string, datasource: string, sql: string, columns: string[], preview: unknown[][], row_count: number,
 *   truncated: boolean, affected_rows: number | null }} QueryPreview
 * @typedef {{ route: string | null, path: string, fallback: { reason: string, detail: string } | null,
 *   planned_in_one_call?: boolean, sources: { source: string, name: string, line: number | null }[] }} Trace
 * @typedef {{ url: string | null, title: string | null }} Source
 * @typedef {{ id: string, chat_id: string, ask_id: string | null, turn: number, position: number, role: string, status: string, content: string,
 *   reasoning: string | null, finish_reason: string | null, attachments: StoredFile[], tool_calls: ToolCall[],
 *   tool_call_id: string | null, is_error: boolean | null, model: string | null, cost_usd: number | null,
 *   usage: { input_tokens: number, output_tokens: number } | null, query?: QueryPreview, trace?: Trace,
 *   created_at: string, sources?: Source[], warnings?: { code: string, message: string }[] }} Message
 * @typedef {{ id: string, turn: number, version: number, status: string, step: string | null,
 *   error: { code: string, message: string } | null, pending: (ToolCall & { needs: string })[] }} Ask
 * @typedef {string | { token: string, expires_at?: string }} Credential
 * @typedef {"connecting" | "open" | "reconnecting" | "ended"} Connection
 */

const RENEW_AHEAD_MS = 60_000;
const MAX_PAUSE_MS = 5000;
/** The server sends something at least every 15 seconds over SSE. */
const SILENCE_MS = 40_000;

export class ApiError extends Error {
  /** @param {number} status 0 if no reply came. @param {string} code @param {string} message */
  constructor(status, code, message) {
    super(message);
    this.status = status;
    this.code = code;
  }

  /** Whether the same request may work in a moment. */
  get isPassing() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

/** A chat as its events have told it. A message or an ask that changes is replaced, never altered. */
export class Transcript {
  /** @type {Message[]} In conversation order. */
  messages = [];
  /** @type {Map<string, Ask>} */
  asks = new Map();
  /** @type {string | null} For `Client.loadEarlier`. */
  earlierCursor = null;
  /** @type {number | undefined} */
  seq;
  /** @type {Connection} */
  connection = "connecting";
  /** @type {ApiError | undefined} Why it has ended, or is reconnecting. */
  error;

  /** @param {any} event */
  apply(event) {
    if (event.type !== "snapshot" && event.seq <= (this.seq ?? 0)) return;
    this.seq = event.seq;
    const place = this.messages.findLastIndex(({ id }) => id === (event.message_id ?? event.message?.id));
    const held = this.messages[place];
    if (event.type === "snapshot") {
      this.messages = event.messages;
      this.asks = new Map(event.asks.map((/** @type {Ask} */ ask) => [ask.id, ask]));
      this.earlierCursor = event.earlier_cursor ?? null;
    } else if (event.type === "message.created" || event.type === "message.completed") {
      if (!held) this.add([event.message]);
      else if (event.type === "message.completed") this.messages[place] = event.message;
    } else if (event.type === "message.delta" && held?.status === "streaming") {
      const reasoning = event.reasoning ? (held.reasoning ?? "") + event.reasoning : held.reasoning;
      this.messages[place] = { ...held, content: held.content + (event.text ?? ""), reasoning };
    } else if (event.type === "message.deleted" && held) {
      this.messages.splice(place, 1);
    } else if (
      event.type === "ask.updated" &&
      event.ask.version >= (this.asks.get(event.ask.id)?.version ?? 0)
    ) {
      this.asks.set(event.ask.id, event.ask);
    }
  }

  /** @param {Message[]} messages */
  add(messages) {
    const isNew = (/** @type {Message} */ message) =>
      message.role !== "system" && !this.messages.some(({ id }) => id === message.id);
    this.messages = [...this.messages, ...messages.filter(isNew)].sort(
      (a, b) => a.turn - b.turn || a.position - b.position,
    );
  }
}

/** @param {string} credential @returns {{ exp?: number, scope?: unknown }} Empty for an API key. */
function claims(credential) {
  try {
    return JSON.parse(atob(credential.split(".")[1].replaceAll("-", "+").replaceAll("_", "/")));
  } catch {
    return {};
  }
}

/** @param {number} failures */
function pause(failures) {
  return new Promise((resolve) =>
    setTimeout(resolve, Math.min(200 * 2 ** failures, MAX_PAUSE_MS) * (0.5 + Math.random() / 2)),
  );
}

export class Client {
  #source;
  /** @type {Promise<string> | undefined} */
  #credential;
  #renewAt = 0;

  /**
   * @param {object} options
   * @param {string | URL} options.url Where askd is, with any path prefix.
   * @param {string | (() => Credential | Promise<Credential>)} options.credential A key or a token, or a function that fetches a
   *   token. That is called again before the token expires.
   */
  constructor({ url, credential }) {
    this.url = new URL(String(url).replace(/\/?$/, "/"), globalThis.location?.href);
    this.#source = credential;
  }

  /** @returns {Promise<string>} */
  credential() {
    const source = this.#source;
    if (typeof source === "string") return Promise.resolve(source);
    if (!this.#credential || Date.now() >= this.#renewAt) {
      this.#renewAt = Infinity;
      this.#credential = (async () => {
        try {
          const given = await source();
          const token = typeof given === "string" ? given : given.token;
          if (typeof token !== "string") throw new Error("it gave no token");
          // The browser's clock may be wrong, and then a 401 renews it instead.
          const left = (claims(token).exp ?? Infinity) * 1000 - Date.now();
          this.#renewAt =
            Date.now() + (left > 0 ? left - Math.min(RENEW_AHEAD_MS, left / 3) : RENEW_AHEAD_MS);
          return token;
        } catch (error) {
          this.#renewAt = 0;
          const why = error instanceof Error ? error.message : error;
          throw Object.assign(new ApiError(0, "no_token", `Could not sign in: ${why}`), { cause: error });
        }
      })();
    }
    return this.#credential;
  }

  /**
   * Gives the reply if it is a success, and otherwise throws an `ApiError`.
   * @param {string} method @param {string} path Such as `v1/chats`.
   * @param {{ body?: unknown, headers?: Record<string, string>, signal?: AbortSignal }} [options]
   * @param {boolean} [mayRenew]
   * @returns {Promise<Response>}
   */
  async fetch(method, path, options = {}, mayRenew = typeof this.#source !== "string") {
    const { body, headers, signal } = options;
    const isJson = body !== undefined && !(body instanceof FormData);
    const authorization = `Bearer ${await this.credential()}`;
    const response = await fetch(new URL(path, this.url), {
      method,
      signal,
      headers: { authorization, ...(isJson && { "content-type": "application/json" }), ...headers },
      body: isJson ? JSON.stringify(body) : /** @type {FormData | undefined} */ (body),
    }).catch(() => {
      throw new ApiError(0, "unreachable", "The server cannot be reached, or does not allow this page.");
    });
    if (response.ok) return response;
    const { error } = await response.json().catch(() => ({}));
    if (response.status === 401 && mayRenew) {
      this.#renewAt = 0;
      return this.fetch(method, path, options, false);
    }
    throw new ApiError(
      response.status,
      error?.code ?? "unknown",
      error?.message ?? `The server answered ${response.status}.`,
    );
  }

  /** @param {string} method @param {string} path @param {unknown} [body] @returns {Promise<any>} */
  async request(method, path, body) {
    const response = await this.fetch(method, path, { body });
    return response.status === 204 ? null : response.json();
  }

  /** Every item of a list. @param {string} path @returns {Promise<any[]>} */
  async list(path) {
    const items = [];
    for (let cursor = ""; ;) {
      const page = await this.request("GET", `${path}${path.includes("?") ? "&" : "?"}limit=1000${cursor}`);
      items.push(...page.data);
      if (!page.next_cursor) return items;
      cursor = `&cursor=${encodeURIComponent(page.next_cursor)}`;
    }
  }

  /** @param {File} file @returns {Promise<StoredFile>} */
  async upload(file) {
    const form = new FormData();
    form.append("file", file);
    return this.request("POST", "v1/files", form);
  }

  /**
   * Posts a question. If no reply comes it is posted again, and is still stored only once.
   * @param {string} chatId @param {string} content @param {{ attachments?: string[], schema?: object, replaces?: string }} [more]
   * @returns {Promise<{ message: Message, ask: Ask }>}
   */
  ask(chatId, content, more = {}) {
    return this.#postOnce(`v1/chats/${chatId}/messages`, { content, ...more });
  }

  /**
   * Makes a chat and posts its first question, as safely as `ask` does.
   * @param {string} content @param {object} [settings] Such as `assistant` and `title`.
   * @returns {Promise<{ id: string, message: Message, ask: Ask }>}
   */
  start(content, settings = {}) {
    return this.#postOnce("v1/chats", { ...settings, message: { content } });
  }

  /** Asks `content` in place of a question, whose files it keeps. All that came after is deleted.
   * @param {string} chatId @param {Message} question @param {string} content */
  edit(chatId, question, content) {
    return this.ask(chatId, content, {
      replaces: question.id,
      attachments: question.attachments.map(({ id }) => id),
    });
  }

  /** Copies a chat, up to and including a message. @param {string} chatId @param {string} [messageId] @returns {Promise<{ id: string }>} */
  fork(chatId, messageId) {
    return this.request("POST", `v1/chats/${chatId}/fork`, { message_id: messageId });
  }

  /**
   * Gives a page of chats. `q` searches their titles and messages.
   * @param {{ q?: string, sort?: string, assistant?: string, model?: string, provider?: string, limit?: number, cursor?: string }} [query]
   * @returns {Promise<{ data: any[], next_cursor: string | null }>}
   */
  chats(query = {}) {
    const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
    return this.request("GET", `v1/chats?${new URLSearchParams(given)}`);
  }

  /** @param {string} path @param {object} body @returns {Promise<any>} */
  async #postOnce(path, body) {
    const headers = { "idempotency-key": crypto.getRandomValues(new Uint32Array(4)).join("-") };
    for (let failures = 0; ; failures++) {
      try {
        return await (await this.fetch("POST", path, { body, headers })).json();
      } catch (error) {
        if (failures >= 4 || (error instanceof ApiError && error.status !== 0 && error.status < 502))
          throw error;
        await pause(failures);
      }
    }
  }

  /** Adds the page of messages before those that `transcript` has. @param {string} chatId @param {Transcript} transcript */
  async loadEarlier(chatId, transcript) {
    const cursor = transcript.earlierCursor;
    if (!cursor) return;
    const page = await this.request(
      "GET",
      `v1/chats/${chatId}/messages?order=desc&cursor=${encodeURIComponent(cursor)}`,
    );
    const failed = await this.list(`v1/asks?chat_id=${chatId}&status=failed`);
    // A snapshot may have replaced all since.
    if (transcript.earlierCursor !== cursor) return;
    transcript.add(page.data);
    for (const ask of failed) if (!transcript.asks.has(ask.id)) transcript.asks.set(ask.id, ask);
    transcript.earlierCursor = page.next_cursor;
  }

  /**
   * Calls `onChange` after each event, and when the connection changes. It goes on until the function that it returns is called,
   * or until the chat is gone or closed to the caller.
   * @param {string} chatId @param {(transcript: Transcript, event?: any) => void} onChange @returns {() => void}
   */
  follow(chatId, onChange) {
    const [transcript, stopping] = [new Transcript(), new AbortController()];
    const tell = (/** @type {Connection} */ connection, /** @type {any} */ event = undefined) => {
      transcript.connection = connection;
      if (!stopping.signal.aborted) onChange(transcript, event);
    };
    (async () => {
      for (let failures = 0; !stopping.signal.aborted; await pause(failures++)) {
        const path = (/** @type {string} */ route) =>
          `v1/chats/${chatId}/${route}?${transcript.seq ? `after=${transcript.seq}` : ""}`;
        const hear = (/** @type {string | undefined} */ data) => {
          const event = data && JSON.parse(data);
          [failures, transcript.error] = [0, undefined];
          if (event) transcript.apply(event);
          tell(transcript.seq ? "open" : "connecting", event);
        };
        try {
          // A socket that does not open cannot say why. SSE can, and also passes proxies that take no sockets.
          const hasOpened = await this.#readSocket(chatId, path("ws"), hear, stopping.signal);
          if (!hasOpened) await this.#readEvents(path("events"), hear, stopping.signal);
        } catch (error) {
          transcript.error = error instanceof ApiError ? error : undefined;
          if (transcript.error?.isPassing === false) return tell("ended");
        }
        // One drop that is mended at once, as when a token expires, is nothing to tell of.
        if (failures > 0) tell("reconnecting");
      }
    })();
    return () => stopping.abort();
  }

  /**
   * Ends when the socket does, and tells whether it ever opened.
   * @param {string} chatId @param {string} path @param {(data?: string) => void} hear @param {AbortSignal} signal
   * @returns {Promise<boolean>}
   */
  async #readSocket(chatId, path, hear, signal) {
    if (!globalThis.WebSocket) return false;
    let token = await this.credential();
    // A key must not go into a URL.
    if (!claims(token).scope)
      token = (await this.request("POST", "v1/tokens", { chat_id: chatId, full_errors: true })).token;
    if (signal.aborted) return true;
    const socket = new WebSocket(new URL(`${path}&token=${token}`, this.url).href.replace(/^http/, "ws"));
    const done = new AbortController();
    return new Promise((resolve) => {
      let hasOpened = false;
      const end = () => {
        done.abort();
        socket.close();
        resolve(hasOpened);
      };
      const until = { signal: done.signal };
      socket.addEventListener("open", () => ((hasOpened = true), hear()), until);
      socket.addEventListener("message", ({ data }) => hear(data), until);
      for (const ending of ["close", "error"]) socket.addEventListener(ending, end, until);
      signal.addEventListener("abort", end, until);
      // After a change of network a socket can stay open and hear nothing, for minutes.
      globalThis.addEventListener?.("online", end, until);
    });
  }

  /** @param {string} path @param {(data?: string) => void} hear @param {AbortSignal} signal */
  async #readEvents(path, hear, signal) {
    const silence = new AbortController();
    const response = await this.fetch("GET", path, { signal: AbortSignal.any([signal, silence.signal]) });
    const reader = /** @type {ReadableStream} */ (response.body)
      .pipeThrough(new TextDecoderStream())
      .getReader();
    hear();
    for (let rest = ""; ;) {
      const alarm = setTimeout(() => silence.abort(), SILENCE_MS);
      const { value, done } = await reader.read().finally(() => clearTimeout(alarm));
      if (done) return;
      const lines = (rest + value).split("\n");
      rest = lines.pop() ?? "";
      for (const line of lines) if (line.startsWith("data:")) hear(line.slice(5));
    }
  }
}
