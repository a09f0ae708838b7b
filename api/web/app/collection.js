/** The page of a named collection: a table, with dialogs to add, change and delete. */

import { button, emptyState, iconButton, loading } from "../ui/controls.js";
import { h } from "../ui/dom.js";
import { table } from "../ui/table.js";
import { confirmDeletion, formDialog } from "./dialogs.js";
import { page } from "./page.js";

/** @import { Client } from "../client.js" */
/** @import { Child } from "../ui/dom.js" */
/** @import { Field } from "./form.js" */

/**
 * @typedef {object} Collection
 * @property {string} noun Such as "provider".
 * @property {string} [route] Its name in the API and in the address, if that is not the noun with an "s".
 * @property {import("../ui/icons.js").IconName} icon
 * @property {string} purpose What one is for, in a sentence or two.
 * @property {string | ((item: any) => Promise<Child>)} consequence What follows from deleting one.
 * @property {() => Promise<any[]>} [load] Gives the rows, if they are more than the route's list. One with `isFixed` cannot be changed.
 * @property {(client: Client, item?: any) => Field[] | Promise<Field[]>} fields
 * @property {Record<string, (item: any) => Child>} columns
 * @property {(item: any, client: Client, reload: () => unknown) => Child} [actions]
 * @property {(saved: any, isNew: boolean, reload: () => unknown) => void} [onSaved]
 * @property {boolean} [hasPages] Whether each has a page of its own.
 */

/** @param {Collection} kind */
const routeOf = ({ route, noun }) => route ?? `${noun}s`;

/** Opens the dialog that changes `item`, or adds one. @param {Client} client @param {Collection} kind @param {any} item @param {() => unknown} done */
export async function edit(client, kind, item, done) {
  const fields = await kind.fields(client, item);
  /** @type {Field} */
  const nameField = {
    name: "name",
    label: "Name",
    required: true,
    hint: "Letters, digits, hyphens and underscores.",
  };
  formDialog({
    title: item ? `Edit ${item.name}` : `Add ${kind.noun}`,
    fields: item ? fields : [nameField, ...fields],
    value: item,
    async save({ name = item?.name, ...changed }) {
      const path = `v1/${routeOf(kind)}/${encodeURIComponent(name)}`;
      // PUT would replace it without a word.
      if (!item && (await client.list(`v1/${routeOf(kind)}`)).some((known) => known.name === name))
        throw new Error(`There already is one called ${name}.`);
      const saved = await client.request(item ? "PATCH" : "PUT", path, changed);
      await done();
      kind.onSaved?.(saved, !item, done);
    },
  });
}

/** @param {Client} client @param {Collection} kind */
export function collectionPage(client, kind) {
  const { noun, columns } = kind;
  const title = `${noun[0].toUpperCase()}${noun.slice(1)}s`;
  const add = button(`Add ${noun}`, () => edit(client, kind, undefined, list.reload), {
    icon: "plus",
    kind: "primary",
  });

  /** @param {any} item @returns {Child[]} */
  function row(item) {
    const remove = async () => (
      await client.request("DELETE", `v1/${routeOf(kind)}/${item.name}`),
      list.reload()
    );
    const confirm = async () => {
      const { consequence } = kind;
      confirmDeletion(
        item.name,
        typeof consequence === "string" ? consequence : await consequence(item),
        remove,
      );
    };
    const actions = !item.isFixed && [
      kind.actions?.(item, client, list.reload),
      iconButton("edit", `Edit ${item.name}`, () => edit(client, kind, item, list.reload)),
      iconButton("trash", `Delete ${item.name}`, confirm),
    ];
    const name = h(
      "strong",
      {},
      kind.hasPages ? h("a", { href: `#/${routeOf(kind)}/${item.name}` }, item.name) : item.name,
    );
    return [name, ...Object.values(columns).map((cell) => cell(item)), actions];
  }

  /** @type {ReturnType<typeof loading>} */
  const list = loading(async () => {
    const items = await (kind.load?.() ?? client.list(`v1/${routeOf(kind)}`));
    if (!items.length) return emptyState(kind.icon, `No ${noun}s yet`, kind.purpose);
    return [
      h("p", { class: "lead" }, kind.purpose),
      table(title, ["Name", ...Object.keys(columns), ""], items.map(row)),
    ];
  });
  return page(title, add, list.element);
}
