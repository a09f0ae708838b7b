/** The link that takes a query to another tool, from the datasource's `open_in_url`. */

import { h } from "../ui/dom.js";
import { icon } from "../ui/icons.js";

/** Metabase takes a whole question, in base64. @param {string} sql @param {number} database */
function metabaseQuestion(sql, database) {
  const question = {
    dataset_query: { type: "native", native: { query: sql }, database },
    display: "table",
    visualization_settings: {},
  };
  return btoa(
    Array.from(new TextEncoder().encode(JSON.stringify(question)), (byte) => String.fromCharCode(byte)).join(
      "",
    ),
  );
}

/** @param {import("../client.js").Client} client @param {string} datasource @param {string} sql */
export async function openInLink(client, datasource, sql) {
  /** @type {string | undefined} The server has checked that it is an http or https URL. */
  const template = (await client.request("GET", `v1/datasources/${datasource}`).catch(() => ({})))
    .open_in_url;
  if (!template) return null;
  const href = template.replace(/\{(sql|metabase:(\d+))\}/g, (_, __, database) =>
    database ? metabaseQuestion(sql, Number(database)) : encodeURIComponent(sql),
  );
  const name =
    ["Blazer", "Metabase"].find((tool) => template.toLowerCase().includes(tool.toLowerCase())) ??
    new URL(template).hostname;
  return h(
    "a",
    { class: "button quiet", href, target: "_blank", rel: "noreferrer" },
    icon("link"),
    `Open in ${name}`,
  );
}
