// Why a pair is linked or not: what decided, and each comparison of the rule with its values and score.

import { strengthView } from "../charts.js";
import { h } from "../dom.js";
import { MEASURES, measureKey, UNITS } from "../measures.js";
import { inPageWords } from "../messages.js";
import { score } from "../words.js";

export function whyView({ reason, parts, names }) {
  const named = (text) =>
    text
      .replaceAll("> <", "> ↔ <")
      .replace(/<([^>]*)>/g, (whole, iri) => (Object.hasOwn(names, iri) ? `“${names[iri]}”` : whole));
  const measured = new Map([...comparisons(parts)].map((each) => [each.text, each]));
  const steps = h("details", h("summary.muted.small", "Every step of the query"), parts.map(stepView));
  const views = [...measured.values()].map((each) => comparisonView(each, named));
  return h("div.why", h("p", inPageWords(named(reason))), views, steps);
}

/** The calls of measures. One that is alone in a term of a sum has what that term adds. */
function* comparisons(parts, parent, term) {
  for (const part of parts) {
    if (part.kind === "score") yield { ...part, adds: term?.parts.length === 1 ? term.score : null };
    else yield* comparisons(part.parts, part, parent?.kind === "value" && part.kind === "value" ? part : null);
  }
}

function comparisonView({ text, score: value, values: all, adds }, named) {
  const neighbours = all.filter(([label]) => label.endsWith("linked neighbours"));
  const values = all.filter((each) => !neighbours.includes(each));
  const [measure, tokenizer] = [text.match(/(\w+)>?\s*\(/)[1], text.match(/"(\w+)"\)$/)?.[1]];
  const halves = [values.slice(0, values.length / 2), values.slice(values.length / 2)];
  const variables = (half) =>
    half.flatMap(([expression]) => expression.match(/\?\w+/g) ?? []).map((name) => name.replace(/^\?([st]_)?/, ""));
  const names = [...new Set(halves.map((half) => variables(half).join(", ")))].filter(Boolean).join(" ↔ ");
  const compared = halves.map((half) => half.map(([, each]) => each ?? "no value").join(", ")).join(" ↔ ");
  const neighbour = ([, each]) =>
    h("li", each.startsWith("<") ? named(each.replace("> and <", "> <")) : `and ${each} more`);
  const isShare = !UNITS[measure] && value !== null && value >= 0 && value <= 1;
  const result =
    value === null ? "missing" : isShare ? score(value) : `${Number(value.toPrecision(3))} ${UNITS[measure] ?? ""}`;
  return h(
    "div.measured",
    h(
      "div.row",
      h("b", names),
      h("span.muted.small.grow", MEASURES[measureKey(measure, tokenizer)] ?? measure),
      isShare && strengthView(value),
      h("span.number", result),
      adds !== null && h("span.muted.small.number", `adds ${score(adds)}`),
    ),
    h("p.muted.small.clipped", { title: compared }, compared),
    neighbours.length > 0 && h("ul.neighbours.small", neighbours.map(neighbour)),
  );
}

function stepView({ kind, text, value, passed, values, parts }) {
  const result = ["score", "value"].includes(kind) && h("b", ` = ${value ?? "no value"}`);
  return h(
    "div.step",
    h(
      "p",
      passed !== null && h(`span.badge.${passed ? "good" : "bad"}`, passed ? "holds" : "fails"),
      h("code", text, result),
    ),
    values.map(([expression, each]) => h("p.muted.small", `${expression}: ${each ?? "no value"}`)),
    parts.map(stepView),
  );
}
