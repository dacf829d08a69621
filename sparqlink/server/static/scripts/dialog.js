// A form in front of the page.

import { fill, h } from "./dom.js";
import { failure } from "./notices.js";

/**
 * `actions` are [selector, label, action]; the first also answers Enter. The dialog closes when an action ends, unless
 * that fails: then the error is shown, and nothing that was typed is lost. An action gets an element for its progress,
 * and a signal that aborts when the dialog closes.
 */
export function openDialog(title, content, actions, { wide = false } = {}) {
  const [status, closed] = [h("div"), new AbortController()];
  const buttons = actions.map(([selector, label], value) => h(selector, { value }, label));
  async function onsubmit(event) {
    event.preventDefault();
    const [, , action] = actions[event.submitter.value];
    fill(status);
    row.inert = true;
    try {
      await action(status, closed.signal);
      dialog.close();
    } catch (error) {
      fill(status, failure(error));
    }
    row.inert = false;
  }
  const row = h("div.row", buttons, h("button", { type: "button", onclick: () => dialog.close() }, "Close"));
  const dialog = h(
    wide ? "dialog.wide" : "dialog",
    { "aria-label": title },
    h("form.stack", { onsubmit }, h("h2", title), content, status, row),
  );
  dialog.onclose = () => {
    closed.abort();
    document.getElementById("report").append(...status.querySelectorAll(".working")); // work that goes on stays in sight
    dialog.remove();
  };
  document.body.append(dialog);
  dialog.showModal();
  return { buttons, signal: closed.signal };
}
