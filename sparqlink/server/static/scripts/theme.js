// Light or dark: the system's choice, until a person makes their own.

import { h } from "./dom.js";
import { icon } from "./icons.js";

const root = document.documentElement;
root.dataset.theme = localStorage.getItem("theme") ?? "system";

export function themeSwitch() {
  function toggle() {
    const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    const opposite = system === "dark" ? "light" : "dark";
    root.dataset.theme = root.dataset.theme === opposite ? "system" : opposite;
    localStorage.setItem("theme", root.dataset.theme);
  }
  const title = "Switch between light and dark";
  return h("button.quiet", { onclick: toggle, title, "aria-label": title }, icon("moon"));
}
