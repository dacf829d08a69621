// The rule that is being built. There is one for each two graphs, and it is remembered at every change.

import { recall, remember } from "../memory.js";
import { localName } from "../words.js";

/** After a load, what was found of the properties may no longer hold. */
export const forgetSuggestions = () => remember("loads", (recall("loads") ?? 0) + 1);

export const samePaths = (a, b) => JSON.stringify(a) === JSON.stringify(b);

const sameProperties = (a, b) =>
  samePaths([a.source, a.target, a.joined ?? null], [b.source, b.target, b.joined ?? null]);

export class Draft {
  /** Each has a `comparison`, and says whether it is `used`. */
  pairs = [];
  accept = null;
  margin = null;
  /** What the person has told the learner: a source, a target, and true, false or null. */
  answers = [];
  /** How many of them are from rounds of questions that have ended. */
  settled = 0;
  /** The learner's words on its rule, until that is changed. */
  summary = null;
  /** The graph of the saved job that this rule is from. */
  savedAs = null;
  #classes = null;

  constructor(source, target, saved = recall(`draft ${source} ${target}`)) {
    this.source = source;
    this.target = target;
    this.rule = { threshold: 0.6, cardinality: source === target ? "many-to-many" : "one-to-one" };
    this.clusters = source === target && "strong";
    this.graph = `urn:links:${[...new Set([source, target])].map(localName).join("-")}`;
    Object.assign(this, saved);
    const found = recall("suggestions");
    if (found?.key === this.#key) this.#classes = found.classes;
  }

  get #key() {
    return `${this.source} ${this.target} ${recall("loads")}`;
  }

  keep() {
    remember(`draft ${this.source} ${this.target}`, this);
    remember("graphs", [this.source, this.target]);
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
    const optional = [source.coverage < 1, target.coverage < 1];
    const comparison = {
      source: source.paths,
      target: target.paths,
      measure,
      cleaner: measure === "trigram" ? "fold" : "none",
      scale: 1,
      weight: 1,
      optional,
    };
    this.pairs.splice(this.pairs.findLastIndex((pair) => pair.used) + 1, 0, { comparison, used: true });
  }

  adopt({ rule: { comparisons, margin = null, clusters, ...rule }, summary }) {
    Object.assign(this, { rule, margin, summary, accept: null, clusters, settled: this.answers.length });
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
