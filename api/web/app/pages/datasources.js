/** The list of datasources, and the form of one. */

import { badge, toast } from "../../ui/controls.js";
import { h } from "../../ui/dom.js";
import { spaced } from "../../ui/format.js";
import { collectionPage } from "../collection.js";

/** @type {import("../collection.js").Collection} */
export const DATASOURCES = {
  noun: "datasource",
  icon: "database",
  purpose:
    "A datasource is a database of yours that chats can answer from: PostgreSQL, MySQL, MariaDB or SQLite.",
  consequence: "Chats that use it can be read, but not asked. The database itself is not touched.",
  hasPages: true,
  columns: {
    Mode: ({ mode }) => badge(spaced(mode), mode === "read_only" ? "" : "warn"),
    "End users": ({ end_users }) => (end_users ? "Yes" : "No"),
    Context: ({ context }) => h("span", { class: "clamped" }, context),
  },
  actions: ({ name }) => h("a", { class: "button quiet", href: `#/?datasource=${name}` }, "Ask"),
  onSaved({ name, warnings }, isNew) {
    if (warnings) toast(document.body, `Saved, with less protection. ${warnings.join(" ")}`);
    // Its own page tries the connection.
    if (isNew) location.hash = `#/datasources/${name}`;
  },
  fields: (_, saved) => [
    {
      name: "url",
      label: "URL",
      type: "password",
      required: !saved,
      placeholder: saved ? "Unchanged" : "postgres://reader:password@host/database",
    },
    {
      name: "mode",
      label: "Mode",
      type: "select",
      options: ["read_only", "ask", "full"],
      required: true,
      hint: "With ask, a write waits for your approval. With full, it runs at once.",
    },
    {
      name: "context",
      label: "Context",
      type: "area",
      hint: "Markdown: what the model should know about the data.",
    },
    { name: "end_users", label: "End users may ask it", type: "check" },
    .../** @type {import("../form.js").Field[]} */ ([
      { name: "hidden", label: "Hidden tables and columns", type: "lines", placeholder: "users.email" },
      { name: "unhidden", label: "Columns not to hide", type: "lines" },
      {
        name: "default_filters",
        label: "Row filters",
        type: "json",
        placeholder: '{"orders.customer_id": "= :user"}',
      },
      { name: "aliases", label: "Aliases", type: "json", placeholder: '{"client": "customers"}' },
      { name: "scopes", label: "Scopes", type: "json", placeholder: '{"orders.large": "total > 1000"}' },
      { name: "examples", label: "Example questions", type: "lines" },
      { name: "code_paths", label: "Folders with the app's code", type: "lines" },
      {
        name: "models",
        label: "Models",
        type: "json",
        placeholder: '{"embedding": {"model": "text-embedding-3-small"}}',
      },
      {
        name: "time_zone",
        label: "Time zone",
        options: Intl.supportedValuesOf("timeZone"),
        placeholder: "UTC",
      },
      { name: "max_rows", label: "Most rows in a result", type: "number", placeholder: "500" },
      { name: "statement_timeout_seconds", label: "Timeout in seconds", type: "number", placeholder: "30" },
      { name: "replica_url", label: "URL of a replica", type: "password" },
      {
        name: "open_in_url",
        label: "Open in",
        placeholder: "https://example.com/blazer/queries/new?statement={sql}",
      },
    ]).map((field) => ({ ...field, advanced: true })),
  ],
};

/** @param {import("../page.js").Visit} visit */
export const datasourcesPage = ({ client }) => collectionPage(client, DATASOURCES);
