/** What an answer rests on, and what its model went without. */

import { h } from "../ui/dom.js";

/** @import { Message, Source } from "../client.js" */

/** A provider could name any scheme, and only a web page is safe to link to. @param {string | null} url */
function webPage(url) {
  const parsed = url && URL.canParse(url) ? new URL(url) : undefined;
  return parsed && ["http:", "https:"].includes(parsed.protocol) ? parsed : undefined;
}

/** @param {Source} source */
function sourceItem({ url, title }) {
  const page = webPage(url);
  if (!page) return h("li", { dir: "auto" }, title ?? url);
  const link = h(
    "a",
    { href: page.href, target: "_blank", rel: "noopener noreferrer nofollow" },
    title ?? page.href,
  );
  // The title is the provider's word, so the reader is also shown where the link leads.
  return h("li", { dir: "auto" }, link, title && h("span", {}, ` ${page.hostname}`));
}

/** Lists each source once, however often it is cited. @param {Message[]} said */
export function sourceList(said) {
  const cited = said.flatMap((message) => message.sources ?? []);
  const distinct = new Map(cited.map((source) => [source.url ?? source.title, source]));
  return (
    distinct.size > 0 &&
    h("ol", { class: "sources", "aria-label": "Sources" }, [...distinct.values()].map(sourceItem))
  );
}

/** A visitor is told only of what bears on the conversation. @param {Message[]} said @param {boolean} isOwner */
export function warningList(said, isOwner) {
  const all = said.flatMap((message) => message.warnings ?? []);
  const shown = all.filter(({ code }) => isOwner || !code.startsWith("parameter_"));
  const items = [...new Set(shown.map(({ message }) => message))].map((message) => h("li", {}, message));
  return items.length > 0 && h("ul", { class: "warnings", "aria-label": "Warnings" }, items);
}
