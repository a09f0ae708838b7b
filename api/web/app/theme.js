/** Light or dark: the system's choice, until the user makes one. */

import { stored } from "../ui/storage.js";

const theme = stored("theme");

export function applyTheme() {
  document.documentElement.dataset.theme = theme.get() ?? "";
}

export function switchTheme() {
  const ofSystem = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const next = (theme.get() ?? ofSystem) === "dark" ? "light" : "dark";
  theme.set(next === ofSystem ? null : next);
  applyTheme();
}
