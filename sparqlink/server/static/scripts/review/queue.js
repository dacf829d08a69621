// One list of a job's pairs, the place in it, and the decisions that can be undone.

import { get, post } from "../api.js";
import { place } from "../words.js";
import { ends, samePair } from "./pairs.js";

const [LISTED, MOST_LISTED] = [60, 5000];
const DECISIONS = { accepted: "accept", rejected: "reject" };

export class Queue {
  pairs = [];
  /** Those made in this tab, oldest first: a pair with its earlier decision, or the time of a whole range. */
  undoable;

  /** The address holds the list, the search and the place, so a reload comes back to them. */
  constructor(graph, parameters, signal) {
    Object.assign(this, {
      graph,
      signal,
      view: parameters.get("view") ?? "review",
      search: parameters.get("search") ?? "",
    });
    this.position = Math.max(0, Math.floor(parameters.get("at")) || 0);
    this.undoable = JSON.parse(sessionStorage.getItem(`undo ${graph}`)) ?? [];
  }

  get current() {
    return this.pairs[this.position];
  }

  /** Read again after every decision, which under one-to-one may also remove or bring back other pairs. */
  async load(wanted) {
    const { graph, view, search, signal } = this;
    const limit = Math.min(this.position + LISTED, MOST_LISTED);
    Object.assign(this, await get("workbench/pairs", { graph, view, search, limit }, signal));
    const found = wanted ? this.pairs.findIndex((pair) => samePair(pair, wanted)) : -1;
    this.#goTo(found >= 0 ? found : this.position);
  }

  show(settings) {
    Object.assign(this, settings, { position: 0 });
    return this.load();
  }

  async move(step) {
    if (this.position + step >= this.pairs.length && this.pairs.length < this.total) await this.load(this.current);
    this.#goTo(this.position + step);
  }

  /** Null takes a decision back. */
  async decide(pair, decision) {
    const next = this.view === "decided" ? pair : this.pairs[this.position + 1];
    await post("api/decisions", { graph: this.graph, ...ends(pair), decision });
    this.done({ pair, before: DECISIONS[pair.state] ?? null });
    await this.load(decision ? next : pair);
  }

  async undo() {
    const { pair, before, time } = this.undoable.at(-1);
    if (time) await post("workbench/undo", { graph: this.graph, time });
    else await post("api/decisions", { graph: this.graph, ...ends(pair), decision: before });
    this.undoable.pop();
    this.#keepUndoable();
    await this.load(pair);
  }

  /** One of the latest decisions, or all that were made with it. */
  async takeBack({ time, pairs, first }) {
    if (pairs === 1) return this.decide(first, null);
    await post("workbench/undo", { graph: this.graph, time });
    this.undoable = this.undoable.filter((each) => each.time !== time);
    this.#keepUndoable();
    await this.load(this.current);
  }

  done(step) {
    this.undoable.push(step);
    this.#keepUndoable();
  }

  #keepUndoable() {
    sessionStorage.setItem(`undo ${this.graph}`, JSON.stringify(this.undoable.slice(-500)));
  }

  #goTo(position) {
    this.position = Math.max(0, Math.min(position, this.pairs.length - 1));
    const { graph, view, search } = this;
    if (!this.signal.aborted)
      history.replaceState(null, "", place("review", { graph, view, search, at: this.position }));
  }
}
