/** The registry of models. */

import { badge, button, emptyState, loading } from "../../ui/controls.js";
import { fill, h } from "../../ui/dom.js";
import { money, number, spaced } from "../../ui/format.js";
import { table } from "../../ui/table.js";
import { page } from "../page.js";

const MAX_SHOWN = 150;

/** @param {any} model */
function row({ id, provider, available, context_window, prices, capabilities }) {
  return [
    h("strong", {}, id),
    [provider, !available && h("div", { class: "hint" }, "not set up")],
    number(context_window),
    money(prices?.input),
    money(prices?.output),
    h(
      "div",
      { class: "row" },
      capabilities?.map((/** @type {string} */ word) => badge(spaced(word))),
    ),
  ];
}

/** @param {import("../page.js").Visit} visit */
export function modelsPage({ client }) {
  const search = h("input", {
    type: "search",
    placeholder: "Search by model, provider or capability",
    "aria-label": "Search the models",
  });
  const list = loading(async () => {
    const models = (await client.list("v1/models")).sort((a, b) => b.available - a.available);
    const shown = h("div", { class: "stack" });
    function draw() {
      const words = search.value.toLowerCase().split(" ");
      const found = models.filter((model) =>
        words.every((word) =>
          `${model.id} ${model.provider} ${model.capabilities}`.toLowerCase().includes(word),
        ),
      );
      const note = h(
        "p",
        { class: "hint", role: "status" },
        `${number(Math.min(found.length, MAX_SHOWN))} of ${number(models.length)} models. Prices are for a million tokens.`,
      );
      const rows = table(
        "Models",
        ["Model", "Provider", "#Context", "#Input", "#Output", "Can"],
        found.slice(0, MAX_SHOWN).map(row),
      );
      fill(
        shown,
        found.length
          ? [note, rows]
          : emptyState(
              "model",
              "No model matches",
              "A provider of your own lists its models when you refresh.",
            ),
      );
    }
    search.oninput = draw;
    draw();
    return shown;
  });
  async function refresh() {
    const failed = (await client.request("POST", "v1/models/refresh", {})).data.filter(
      (/** @type {any} */ { error }) => error,
    );
    await list.reload();
    if (failed.length)
      throw new Error(
        failed.map((/** @type {any} */ { provider, error }) => `${provider}: ${error}`).join("; "),
      );
  }
  return page("Models", button("Refresh", refresh, { icon: "retry" }), search, list.element);
}
