// Long work on the server: start it, show how far it is, and let the person cancel it.

import { get, post, send, withParameters } from "./api.js";
import { fill, h } from "./dom.js";
import { MEASURES, measureKey } from "./measures.js";
import { inPageWords } from "./messages.js";

export const cancelled = () => Object.assign(new Error("Cancelled."), { cancelled: true });

/** A bar with what is being done. `progress` is null, or has a `total` of 0, while nobody knows how much is left. */
export class Progress {
  #words = h("span.grow.clipped");
  #bar = h("progress");

  constructor(label, oncancel) {
    this.label = label;
    this.#bar.ariaLabel = label;
    this.element = h(
      "div.working",
      h("div.grow", h("div.row", this.#words), this.#bar),
      oncancel && h("button", { onclick: oncancel }, "Cancel"),
    );
    this.show(null);
  }

  show(progress) {
    const { task = this.label, done, total } = progress ?? {};
    fill(
      this.#words,
      inPageWords(task.replace(/(?<=ing by )\w+$/, (name) => MEASURES[measureKey(name)] ?? name)),
      total ? `: ${Math.floor((100 * done) / total)}%` : "…",
    );
    if (total) this.#bar.value = done / total;
    else this.#bar.removeAttribute("value");
  }
}

/**
 * Send a request as a task, with its progress in `holder`, and give its answer.
 *
 * It is cancelled when `signal` aborts, unless it has a `name`: then it goes on, and this tab's next call with that name
 * and no `path` takes it up again. `onquestion` gives the answer to what the task asks.
 */
export async function work(path, options, { holder, label, signal = new AbortController().signal, name, onquestion }) {
  const headers = { ...options?.headers, Prefer: "respond-async" };
  // Not aborted, or a task might run whose id nobody knows.
  const id = path ? (await send(path, { ...options, headers })).id : sessionStorage.getItem(name);
  const address = withParameters("workbench/task", { id });
  const stop = () => send(address, { method: "DELETE" }).catch(() => {});
  // A write that has begun is finished, so only the outcome tells whether Cancel came in time.
  let stopping;
  const progress = new Progress(label, () => (stopping ??= stop()));
  if (name) sessionStorage.setItem(name, id);
  try {
    signal.throwIfAborted();
    fill(holder, progress.element);
    let state = await get("workbench/task", { id }, signal);
    while (!state.ended) {
      progress.show(stopping ? { task: "Cancelling" } : state.progress);
      if (state.question && !stopping) {
        const answer = await onquestion(state.question);
        if (!holder.contains(progress.element)) fill(holder, progress.element);
        state = await post(address, { number: state.question.number, answer }, signal);
      } else state = await get("workbench/task", { id }, signal); // which the server holds back until there is news
    }
    return await send(withParameters("workbench/task/outcome", { id }), { signal });
  } catch (error) {
    if (!(name && signal.aborted)) stop();
    throw stopping ? cancelled() : error;
  } finally {
    progress.element.remove();
    if (name && !signal.aborted) sessionStorage.removeItem(name);
  }
}

export const isUnderWay = (name) => sessionStorage.getItem(name) !== null;
