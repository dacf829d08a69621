// Buttons that a single key presses.

import { h } from "./dom.js";
import { icon } from "./icons.js";

/** `keys` are separated by spaces, and the first is shown. */
export const keyButton = (selector, iconName, label, keys, onclick) =>
  h(
    selector,
    { onclick, "aria-keyshortcuts": keys },
    iconName && icon(iconName),
    label,
    h("kbd", { "aria-hidden": true }, keys.split(" ")[0]),
  );

/** A key that is held down repeats only a button of the class `repeats`. */
export function listenForKeys(root, signal) {
  function press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.closest("input, select, dialog")) return;
    const pressed = (button) => button.ariaKeyShortcuts.toLowerCase().split(" ").includes(event.key.toLowerCase());
    const button = [...root.querySelectorAll("[aria-keyshortcuts]")].find(pressed);
    if (button?.checkVisibility() && (!event.repeat || button.matches(".repeats"))) button.click();
  }
  addEventListener("keydown", press, { signal });
}
