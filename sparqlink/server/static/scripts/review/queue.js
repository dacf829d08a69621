// One list of a job's pairs, and the place in it.

import { get } from "../api.js";
import { perform } from "../confirming.js";
import { place } from "../words.js";
import { samePair } from "./pairs.js";
import { decide, reviewer, sendVerdicts } from "./verdicts.js";

export class Queue {
  /** The part of the list that is around the place, and where that part starts. */
  pairs = [];
  start = 0;
  /** What the last decision did, in the server's words. */
  report = null;

  /** The address holds the list, the search and the place, so a reload comes back to them. */
  constructor(graph, parameters, signal) {
    const [view, search] = [parameters.get("view") ?? "review", parameters.get("search") ?? ""];
    Object.assign(this, { graph, signal, view, search });
    this.position = Math.max(0, Math.floor(parameters.get("at")) || 0);
  }

  get current() {
    return this.pairs[this.position - this.start];
  }

  /** Read again after every decision, which under one-to-one may also remove or bring back other pairs. */
  async load(wanted) {
    const { graph, view, search, position, signal } = this;
    Object.assign(this, await get("workbench/pairs", { graph, view, search, position, reviewer }, signal));
    const found = wanted ? this.pairs.findIndex((pair) => samePair(pair, wanted)) : -1;
    this.#goTo(found >= 0 ? this.start + found : position);
  }

  show(settings) {
    Object.assign(this, settings, { position: 0 });
    return this.load();
  }

  async move(step) {
    this.#goTo(this.position + step);
    if ([this.pairs[0], this.pairs.at(-1)].includes(this.current)) await this.load(this.current);
  }

  /** Null takes a decision back. */
  async decide(pair, decision) {
    const next = this.view === "decided" ? pair : this.pairs[this.position - this.start + 1];
    this.report = await decide(this.graph, pair, decision);
    await this.load(decision && this.report ? next : pair);
  }

  async undo() {
    this.report = await sendVerdicts("workbench/undo", { graph: this.graph }, { quick: this.undoable !== "many" });
    const [source, target] = (this.report.pair ?? []).map((iri) => ({ iri }));
    await this.load(source && { source, target });
  }

  /** One of the latest decisions, with all that were made together with it. */
  async takeBack(made) {
    const [request, quick] = [{ graph: this.graph, time: made.time }, made.pairs === 1];
    this.report = await perform("workbench/take-back", request, {
      title: "Take them back?",
      label: "Take back",
      quick,
    });
    await this.load(quick ? made : this.current);
  }

  #goTo(position) {
    this.position = Math.max(this.start, Math.min(position, this.start + this.pairs.length - 1));
    const { graph, view, search } = this;
    if (!this.signal.aborted)
      history.replaceState(null, "", place("review", { graph, view, search, at: this.position }));
  }
}
