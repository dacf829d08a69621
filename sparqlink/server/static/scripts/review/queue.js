// The pairs of one job that wait for review, the place in them, and the decisions that can be undone.

import { get, post } from "../api.js";

const LISTED = 100;

export const samePair = (a, b) => a.source === b.source && a.target === b.target;

export class Queue {
  pairs = [];
  position = 0;
  total = 0;
  /** The job's latest decisions, newest first. */
  decisions = [];
  /** Those made on this page, oldest first. */
  undoable = [];

  constructor(graph, signal) {
    Object.assign(this, { graph, signal });
  }

  get current() {
    return this.pairs[this.position];
  }

  /** Read again after every decision, which under one-to-one may also remove or bring back other pairs. */
  async load(wanted) {
    const { graph, signal } = this;
    const [pairs, decisions, jobs] = await Promise.all([
      get("api/review", { graph, limit: this.position + LISTED }, signal),
      get("api/decisions", { graph, limit: 5 }, signal),
      get("api/jobs", {}, signal),
    ]);
    Object.assign(this, { pairs, decisions, total: jobs.find((job) => job.graph === graph).review });
    const found = wanted ? pairs.findIndex((pair) => samePair(pair, wanted)) : -1;
    this.position = found >= 0 ? found : Math.max(0, Math.min(this.position, pairs.length - 1));
  }

  async move(step) {
    if (this.position + step >= this.pairs.length && this.pairs.length < this.total) await this.load(this.current);
    this.position = Math.max(0, Math.min(this.position + step, this.pairs.length - 1));
  }

  async decide(pair, decision) {
    const next = this.pairs[this.position + 1];
    await post("api/decisions", { graph: this.graph, source: pair.source, target: pair.target, decision });
    this.undoable = this.undoable.filter((each) => !samePair(each, pair));
    if (decision) this.undoable.push(pair);
    await this.load(decision ? next : pair);
  }
}
