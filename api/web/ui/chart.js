/** A chart that the server draws. It is shown as an image, in which nothing can run. */

import { h } from "./dom.js";

/**
 * The figure stays empty if the rows suit no chart.
 * @param {import("../client.js").Client} client @param {{ columns: string[], rows: unknown[][] }} result
 */
export function chart(client, { columns, rows }) {
  const figure = h("figure", { class: "chart" });
  // It is drawn at the width that it is given, so that its labels keep their size on a phone.
  const observer = new ResizeObserver(async () => {
    if (!figure.clientWidth) return;
    observer.disconnect();
    const body = { columns, rows, width: figure.clientWidth };
    const { title, svg } = await client.request("POST", "v1/render/chart", body).catch(() => ({}));
    if (svg)
      figure.append(
        h("figcaption", {}, title),
        h("img", { src: `data:image/svg+xml,${encodeURIComponent(svg)}`, alt: `Chart of ${title}` }),
      );
  });
  if (rows.length > 1 && rows.length <= 400 && columns.length > 1 && columns.length <= 4)
    observer.observe(figure);
  return figure;
}
