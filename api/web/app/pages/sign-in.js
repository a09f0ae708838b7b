/** Asks for a key. */

import { problem } from "../../ui/controls.js";
import { fill, h } from "../../ui/dom.js";
import { page } from "../page.js";
import { signIn } from "../session.js";

/** @param {{ wantsAdmin: boolean, isAlone: boolean, notice?: string }} options `isAlone` if there is no sidebar. */
export function signInPage({ wantsAdmin, isAlone, notice }) {
  const input = h("input", {
    id: "key",
    type: "password",
    required: true,
    autofocus: true,
    autocomplete: "current-password",
  });
  const alert = h("div", {}, notice && problem(notice));
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    try {
      const isAdmin = (await signIn(input.value.trim())) === "admin";
      if (isAdmin !== wantsAdmin) history.replaceState(null, "", isAdmin ? "#/admin" : "#/");
      dispatchEvent(new CustomEvent("session"));
    } catch (error) {
      fill(alert, problem(error));
    }
  };
  const where = wantsAdmin
    ? [
        "It is ",
        h("code", {}, "ASKD_ADMIN_KEY"),
        ", or in ",
        h("code", {}, "admin.key"),
        " in the data folder.",
      ]
    : [
        "Open the link that ",
        h("code", {}, "askd serve"),
        " printed, or paste a tenant's key or the admin key.",
      ];
  const card = h(
    "form",
    { class: "sign-in stack", onsubmit },
    h("img", { src: "web/icon.svg", alt: "" }),
    h(isAlone ? "h1" : "h2", {}, wantsAdmin ? "This page takes the admin key" : "Sign in to askd"),
    h("p", { class: "hint" }, where),
    h("div", { class: "field" }, h("label", { for: "key" }, "Key"), input),
    alert,
    h("button", { class: "button primary" }, "Sign in"),
  );
  document.title = "Sign in · askd";
  return isAlone ? card : page(wantsAdmin ? "Admin" : "Sign in", [], card);
}
