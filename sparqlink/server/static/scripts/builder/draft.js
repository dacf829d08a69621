// The rule that is being built. There is one for each choice of graphs, and the server keeps it at every change.

import { get, post } from "../api.js";
import { setup } from "../setup.js";
import { localName } from "../words.js";

const compared = ({ source, target, joined = null }) => JSON.stringify([source, target, joined]);

const sameProperties = (a, b) => compared(a) === compared(b);

/** Changes are sent one after the other, since each names the version that it replaces. */
let sending = Promise.resolve();

export class Draft {
  /** Each has a `comparison`, and says whether it is `used`. */
  pairs = [];
  accept = null;
  margin = null;
  /** The parts of a learned rule that have been unticked, by name. */
  dropped = {};
  /** The columns that the learner is to compare, and to leave out. */
  on = "";
  ignore = "";
  /** The learner's words on its rule and its weights, until the rule is changed. */
  summary = null;
  weights = [];
  /** The graph and the version of the saved job that this rule is from. */
  savedAs = null;
  unsaved = false;
  /** The pairs of classes that match, as the server suggests them. They are no part of what it keeps. */
  classes = [];
  #stored;
  #mayWrite = !setup.readOnly;

  static async open(source, target, signal) {
    await sending;
    return new Draft(source, target, await get("workbench/draft", { source, target }, signal));
  }

  constructor(source, target, stored) {
    this.#stored = stored;
    this.source = source;
    this.target = target;
    const findsEntities = source === target || !target;
    this.rule = { threshold: 0.6, cardinality: findsEntities ? "many-to-many" : "one-to-one" };
    this.clusters = findsEntities && "strong";
    this.graph = `urn:links:${[...new Set(`${source} ${target}`.match(/\S+/g))].map(localName).join("-")}`;
    Object.assign(this, stored.draft);
  }

  toJSON() {
    return { ...this, classes: undefined };
  }

  /** How many answers the learner has been given on these graphs. */
  get answers() {
    return this.#stored.answers;
  }

  async countAnswers() {
    this.#stored.answers = (await Draft.open(this.source, this.target)).answers;
  }

  /** It fails with the status 409 if another window has changed the draft. */
  keep(more) {
    const send = async () => {
      const { source, target } = this;
      const text = JSON.stringify(this);
      if (!this.#mayWrite || (text === this.#stored.text && !more)) return;
      const request = { source, target, version: this.#stored.version, draft: this, ...more };
      const { version } = await post("workbench/draft", request).catch((error) => {
        this.#mayWrite = error.status !== 401; // or each keystroke would ask for the token
        throw error;
      });
      Object.assign(this.#stored, { version, text });
    };
    const sent = sending.then(send);
    sending = sent.catch(() => {});
    return sent;
  }

  async overwrite() {
    this.#stored = (await Draft.open(this.source, this.target)).#stored;
    return this.keep();
  }

  /** -1 if the learner has chosen classes that are not among the suggested ones. */
  get classIndex() {
    const { source_class, target_class } = this.rule;
    return this.classes.findIndex(
      ({ rule }) => rule.source_class === source_class && rule.target_class === target_class,
    );
  }

  /** The properties of the "source" or the "target". */
  properties(side) {
    const classes = this.classIndex < 0 ? this.classes : [this.classes[this.classIndex]];
    const all = classes.flatMap((each) => each[side].properties);
    return [...new Map(all.map((each) => [JSON.stringify(each.paths), each])).values()];
  }

  /** Starts from the one pair of properties that best tells resources apart. */
  chooseClasses(index) {
    const [{ rule, pairs }, { threshold, cardinality }] = [this.classes[index], this.rule];
    this.rule = { ...rule, threshold, cardinality };
    this.use(pairs.slice(0, 1).map((pair) => pair.comparison));
  }

  /** These comparisons, followed by the suggested ones of other properties. */
  use(comparisons) {
    const suggested = this.classes[this.classIndex]?.pairs ?? [];
    const others = suggested.filter((pair) => !comparisons.some((each) => sameProperties(each, pair.comparison)));
    const unticked = others.map((pair) => ({ comparison: structuredClone(pair.comparison), used: false }));
    this.pairs = [...structuredClone(comparisons).map((comparison) => ({ comparison, used: true })), ...unticked];
  }

  /** What the server has found of a comparison's two properties, if it suggests them. */
  suggestion(comparison) {
    return this.classes[this.classIndex]?.pairs.find((pair) => sameProperties(pair.comparison, comparison));
  }

  /** Compare two properties of one's own choice, in the way that their values suggest. */
  add(source, target) {
    const both = (kind) => source.kind === kind && target.kind === kind;
    const located = source.kind === "coordinates";
    const measure = located ? "haversine" : both("date") ? "days" : both("number") ? "euclidean" : "trigram";
    const cleaner = measure === "trigram" ? "fold" : source.pair || target.pair ? "point" : "none";
    const comparison = { source: source.paths, target: target.paths, measure, cleaner, scale: 1, weight: 1 };
    this.pairs.splice(this.pairs.findLastIndex((pair) => pair.used) + 1, 0, { comparison, used: true });
  }

  adopt({ rule: { comparisons, margin = null, clusters, ...rule }, summary, weights }) {
    Object.assign(this, { rule, margin, summary, weights, accept: null, clusters, dropped: {}, unsaved: true });
    this.use(comparisons);
  }

  /** The pairs of paths whose values match, for the classes that are chosen. */
  get counterparts() {
    const { pairs } = this.classes[Math.max(this.classIndex, 0)];
    const alike = pairs.filter(({ source, target }) => source.paths.length === target.paths.length);
    return alike.flatMap(({ source, target }) => source.paths.map((path, at) => [path, target.paths[at]]));
  }

  get comparisons() {
    return this.pairs.filter((pair) => pair.used).map((pair) => pair.comparison);
  }

  get request() {
    const { threshold, cardinality } = this.rule;
    const rule = { ...this.rule, comparisons: this.comparisons };
    for (const name in this.dropped) if (this.dropped[name]) delete rule[name];
    const margin = cardinality === "many-to-many" ? null : this.margin;
    const accept = this.accept > threshold ? this.accept : null;
    return { rule, graph: this.graph, accept, margin, clusters: this.clusters };
  }
}
