/**
 * askd's chat bubble. This file only draws the button: the chat itself is fetched when it is first opened.
 *
 *     <script src="https://askd.example.com/widget.js" data-token="fetchAskdToken" defer></script>
 *
 * `data-token` names a global function that fetches a user token from the site's own back end. A site
 * with no back end gives `data-tenant` and a public `data-assistant` instead.
 */
(() => {
  const script = /** @type {HTMLScriptElement} */ (document.currentScript);
  const base = new URL(".", script.src);
  const { token = "askdToken", title = "Ask us", assistant, tenant, greeting, theme } = script.dataset;
  const stateKey = `askd:open:${base}`;

  const host = document.createElement("askd-widget");
  const root = host.attachShadow({ mode: "open" });
  const sheet = new CSSStyleSheet();
  // Within a shadow root, `!important` outranks even the page's own.
  sheet.replaceSync(`
    :host { all: initial !important; position: fixed !important; right: 20px !important; bottom: 20px !important; z-index: 2147483000 !important; }
    .bubble { all: unset; display: grid; place-items: center; width: 56px; height: 56px; border-radius: 50%; cursor: pointer;
      background: #13796d; color: #fff; box-shadow: 0 6px 20px #0004; }
    .bubble:focus-visible { outline: 3px solid #13796d; outline-offset: 3px; }
    .bubble svg { width: 26px; fill: none; stroke: currentColor; stroke-width: 2; stroke-linejoin: round; }
    @media print { .bubble { display: none; } }`);
  root.adoptedStyleSheets = [sheet];

  const bubble = document.createElement("button");
  const [svg, path] = ["svg", "path"].map((tag) =>
    document.createElementNS("http://www.w3.org/2000/svg", tag),
  );
  svg.setAttribute("viewBox", "0 0 24 24");
  path.setAttribute("d", "M7 4h10a4 4 0 0 1 4 4v6a4 4 0 0 1-4 4H8l-5 3V8a4 4 0 0 1 4-4z");
  svg.append(path);
  bubble.append(svg);
  Object.assign(bubble, {
    className: "bubble",
    ariaLabel: title,
    ariaExpanded: "false",
    ariaHasPopup: "dialog",
  });
  root.append(bubble);

  /** @type {Promise<(isOpen: boolean, takesFocus: boolean) => void> | undefined} */
  let panel;

  /** @param {boolean} isOpen @param {boolean} [byUser] */
  async function show(isOpen, byUser = true) {
    const credential = () => {
      const fetchToken = /** @type {Record<string, any>} */ (window)[token];
      if (typeof fetchToken !== "function") throw new Error(`this page has no function ${token}`);
      return fetchToken();
    };
    const options = {
      base,
      root,
      credential,
      title,
      assistant,
      tenant,
      greeting,
      theme,
      close: () => show(false),
    };
    panel ??= import(`${base}web/widget/panel.js`).then((module) => module.mount(options));
    panel.catch(() => (panel = undefined));
    (await panel)(isOpen, byUser);
    bubble.ariaExpanded = String(isOpen);
    if (!isOpen) bubble.focus();
    try {
      sessionStorage.setItem(stateKey, String(isOpen));
    } catch {
      // Storage may be turned off. The panel then starts closed on each page.
    }
  }

  bubble.onclick = () => show(bubble.ariaExpanded !== "true");
  const start = () => {
    document.body.append(host);
    try {
      if (sessionStorage.getItem(stateKey) === "true") show(true, false);
    } catch {
      // As above.
    }
  };
  if (document.readyState === "loading") addEventListener("DOMContentLoaded", start);
  else start();
})();
