// Two resources side by side.

import { get } from "../api.js";
import { h } from "../dom.js";
import { localName, place } from "../words.js";

/** `counterparts` are pairs of paths that mean the same, so that every pair is laid out alike. */
export const getValues = ({ source, target }, counterparts, signal) =>
  get("workbench/pair", { source: source.iri, target: target.iri, counterparts: JSON.stringify(counterparts) }, signal);

/** With a job's `graph`, each IRI leads to the Look up page. */
export function comparisonView(pair, { rows, more }, graph) {
  const head = (side, { iri }) =>
    h(
      "th",
      { scope: "col" },
      side,
      graph ? h("a.iri", { href: place("lookup", { graph, iri }), title: "Look it up" }, iri) : h("span.iri", iri),
    );
  const note = (text) => h("tr", h("td.muted", { colSpan: 2 }, text));
  return h(
    "table.comparison",
    h("thead", h("tr", head("Source", pair.source), head("Target", pair.target))),
    h(
      "tbody",
      matched(rows).map(([source, target]) => h("tr", cell(source), cell(target))),
      ["source", "target"].map(
        (end) => !rows.some((row) => row[end]) && note(`The ${end} is not in the data, or no longer.`),
      ),
      more && note("Further values are left out."),
    ),
  );
}

/** Values without a counterpart follow the others, packed into as few rows as they need. */
function matched(rows) {
  const sources = rows.filter((row) => !row.target).map((row) => row.source);
  const targets = rows.filter((row) => !row.source).map((row) => row.target);
  const rest = Array.from({ length: Math.max(sources.length, targets.length) }, (_, index) =>
    [sources[index], targets[index]].map((value) => value && { ...value, alone: true }),
  );
  return [...rows.filter((row) => row.source && row.target).map((row) => [row.source, row.target]), ...rest];
}

function cell(value) {
  if (!value) return h("td");
  const name = value.path.map(localName).join(" / ");
  const text = value.parts.map((part, index) => part && (index % 2 ? part : h("mark", part)));
  const label = h("span.muted.small", { title: value.path.join(" / ") }, name, value.alone && " · only here");
  return h("td", label, h(`span.literal${value.alone ? ".muted" : ""}`, text));
}
