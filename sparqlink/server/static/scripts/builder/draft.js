// The rule that is being built.

import { localName } from "../words.js";

export class Draft {
  threshold = 0.6;
  accept = null;

  constructor({ source, target }, suggestions) {
    Object.assign(this, { source, target, suggestions });
    this.cardinality = source === target ? "many-to-many" : "one-to-one";
    this.graph = `urn:links:${[...new Set([source, target])].map(localName).join("-")}`;
    this.chooseClasses(0);
  }

  /** Starts from the one pair of properties that best tells resources apart. */
  chooseClasses(index) {
    this.classIndex = index;
    this.pairs = structuredClone(this.suggestions.classes[index].pairs);
    const worth = ({ strength, source, target }) =>
      strength * source.distinctness * target.distinctness * Math.min(source.coverage, target.coverage);
    this.pairs.reduce((best, pair) => (worth(pair) > worth(best) ? pair : best)).used = true;
  }

  get request() {
    const classes = this.suggestions.classes[this.classIndex];
    const rule = {
      source_graph: this.source,
      target_graph: this.target,
      source_class: classes.source.class,
      target_class: classes.target.class,
      comparisons: this.pairs.filter((pair) => pair.used).map((pair) => pair.comparison),
      threshold: this.threshold,
      cardinality: this.cardinality,
    };
    return { rule, graph: this.graph, accept: this.accept > this.threshold ? this.accept : null };
  }
}
