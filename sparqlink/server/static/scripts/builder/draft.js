// The rule that is being built. There is one for each two graphs, and the server keeps it at every change.

import { get, post } from "../api.js";
import { recall, remember } from "../memory.js";
import { setup } from "../setup.js";
import { localName } from "../words.js";

/** After a load, what was found of the properties may no longer hold. */
export const forgetSuggestions = () => remember("loads", (recall("loads") ?? 0) + 1);

export const samePaths = (a, b) => JSON.stringify(a) === JSON.stringify(b);

const sameProperties = (a, b) =>
  samePaths([a.source, a.target, a.joined ?? null], [b.source, b.target, b.joined ?? null]);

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
  #classes = null;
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
    this.rule = { threshold: 0.6, cardinality: source === target ? "many-to-many" : "one-to-one" };
    this.clusters = source === target && "strong";
    this.graph = `urn:links:${[...new Set([source, target])].map(localName).join("-")}`;
    Object.assign(this, stored.draft);
    const found = recall("suggestions");
    if (found?.key === this.#key) this.#classes = found.classes;
  }

  get #key() {
    return `${this.source} ${this.target} ${recall("loads")}`;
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

  /** The pairs of classes that match, or null if the server has yet to be asked. */
  get classes() {
    return this.#classes;
  }

  set classes(classes) {
    remember("suggestions", { key: this.#key, classes: (this.#classes = classes) });
  }

  /** -1 if the learner has chosen classes that are not among the suggested ones. */
  get classIndex() {
    const { source_class = null, target_class = null } = this.rule;
    return this.classes.findIndex(
      ({ source, target }) => source.class === source_class && target.class === target_class,
    );
  }

  /** The properties of the "source" or the "target". */
  properties(side) {
    const classes = this.classIndex < 0 ? this.classes : [this.classes[this.classIndex]];
    return [
      ...new Map(
        classes.flatMap((each) => each[side].properties).map((each) => [JSON.stringify(each.paths), each]),
      ).values(),
    ];
  }

  /** Starts from the one pair of properties that best tells resources apart. */
  chooseClasses(index) {
    const { source, target, pairs } = this.classes[index];
    const { threshold, cardinality } = this.rule;
    this.rule = { threshold, cardinality, source_class: source.class, target_class: target.class };
    const worth = ({ strength, source, target }) =>
      strength * source.distinctness * target.distinctness * Math.min(source.coverage, target.coverage);
    this.use(
      pairs
        .toSorted((a, b) => worth(b) - worth(a))
        .slice(0, 1)
        .map((pair) => pair.comparison),
    );
  }

  /** These comparisons, followed by the suggested ones of other properties. */
  use(comparisons) {
    const suggested = this.classes[this.classIndex]?.pairs ?? [];
    const strength = (comparison) => suggested.find((pair) => sameProperties(pair.comparison, comparison))?.strength;
    const others = suggested
      .map((pair) => pair.comparison)
      .filter((other) => !comparisons.some((each) => sameProperties(each, other)));
    this.pairs = structuredClone(
      [...comparisons, ...others].map((comparison, at) => ({
        comparison,
        used: at < comparisons.length,
        strength: strength(comparison),
      })),
    );
  }

  /** Compare two properties of one's own choice, in the way that their values suggest. */
  add(source, target) {
    const both = (kind) => source.kind === kind && target.kind === kind;
    const located = source.kind === "coordinates";
    const measure = located ? "haversine" : both("date") ? "days" : both("number") ? "euclidean" : "trigram";
    const comparison = {
      source: source.paths,
      target: target.paths,
      measure,
      cleaner: measure === "trigram" ? "fold" : "none",
      scale: 1,
      weight: 1,
    };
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
    const graphs = { source_graph: this.source, target_graph: this.target };
    const rule = { ...this.rule, ...graphs, comparisons: this.comparisons };
    for (const name in this.dropped) if (this.dropped[name]) delete rule[name];
    const margin = cardinality === "many-to-many" ? null : this.margin;
    return {
      rule,
      graph: this.graph,
      accept: this.accept > threshold ? this.accept : null,
      margin,
      clusters: this.clusters,
    };
  }
}
