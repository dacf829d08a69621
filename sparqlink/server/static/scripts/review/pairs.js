// A pair in one line, and tables of pairs.

import { h, table } from "../dom.js";
import { recordId, score } from "../words.js";

const STATES = {
  accepted: ["Accepted", ".good"],
  linked: ["Linked", ".good"],
  review: ["To review", ".caution"],
  rejected: ["Rejected", ".bad"],
  suspended: ["Decision suspended", ".caution"],
  unlinked: ["Not linked", ""],
};

export const stateBadge = ({ state }) => h(`span.badge${STATES[state][1]}`, STATES[state][0]);

export const samePair = (a, b) => a.source.iri === b.source.iri && a.target.iri === b.target.iri;

export const ends = ({ source, target }) => ({ source: source.iri, target: target.iri });

export const nameView = ({ iri, name }, muted) => h(`span.literal${muted ? ".muted" : ""}`, { title: iri }, name);

export const scoreView = (pair) => pair.score !== null && h("span.number", `score ${score(pair.score)}`);

/** The resources in `known` are greyed, so that the others stand out. `action` gives the last cell of a pair's row. */
export function pairsTable(pairs, known, action) {
  // Records of one thing often have the same name.
  const name = (end) =>
    known.includes(end.iri) ? nameView(end, true) : [nameView(end), " ", h("span.iri", recordId(end.iri))];
  return table(
    ["#Score", "Source", "Target", "", "#"],
    pairs.map((pair) => [score(pair.score), name(pair.source), name(pair.target), stateBadge(pair), action?.(pair)]),
  );
}
