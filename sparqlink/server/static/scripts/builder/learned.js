// What the learner adds to a rule, and how a person steers it.

import { field, h, table } from "../dom.js";
import { MEASURES, measureKey, UNITS } from "../measures.js";
import { warning } from "../notices.js";
import { localName, pathName } from "../words.js";

const JOINED = { literals: "all values", names: "all linked names", values: "all values and linked names" };
const LEVELS = {
  common: "the same, but common",
  same: "the same",
  swapped: "in another column",
  reordered: "the same words",
};

export function comparisonName({ source, target, several, joined }) {
  const names = several?.length ? new Set(several.map(pathName).filter(Boolean)) : [source, target].map(pathName);
  return [...names].map((name) => name || JOINED[joined]).join(" ↔ ");
}

const closeWords = (measure, bound) => (UNITS[measure] ? `within ${bound} ${UNITS[measure]}` : `from ${bound}`);

/** What a learned comparison counts, as shares of its weight. */
export function levelWords({ measure, levels = [], low = 0, high = 1 }) {
  if (!levels.length && !low && high === 1) return null;
  const percent = (share) => `${Math.round(100 * share)}%`;
  const steps = levels.map(
    ({ test, bound, share }) => `${LEVELS[test] ?? closeWords(measure, bound)}: ${percent(share)}`,
  );
  const rest = low === high ? percent(low) : `${percent(low)} to ${percent(high)} by the measure`;
  return `Of its weight · ${[...steps, `${steps.length ? "otherwise: " : ""}${rest}`].join(" · ")}`;
}

function blockWords({ comparisons, floor }) {
  if (floor === null) return `the same ${comparisons.map(comparisonName).join(" and ")}`;
  const [{ measure, tokenizer }] = comparisons;
  const name = MEASURES[measureKey(measure, tokenizer)] ?? measure;
  return `${comparisonName(comparisons[0])} ${closeWords(measure, floor)} (${name})`;
}

/** Every part of the rule that no other control shows, each with a box that takes it out. */
export function limitsView({ rule, dropped }, update) {
  const { blocks = [], placeholders = [], excluded = [], duplicate_free: free = [], unshared } = rule;
  const missing = placeholders.map(([, property, texts]) => `${localName(property)}: ${texts.join(", ")}`);
  const classes = excluded.flat().map((each) => localName(each) || "no class");
  const limits = Object.entries({
    blocks: blocks.length && [
      "Score only some pairs, which is faster",
      `Those with ${blocks.map(blockWords).join("; or ")}.`,
    ],
    placeholders: missing.length && ["Count placeholders as missing", missing.join("; ")],
    excluded: classes.length && ["Leave out some classes", classes.join(", ")],
    duplicate_free: free.length && ["At most one record of these in an entity", free.join(", ")],
    unshared: unshared && ["Leave out shared resources", "Those that have the same IRI in both graphs."],
  }).filter(([, words]) => words);
  const limit = ([name, [title, about]]) => {
    const onchange = ({ target }) => update((dropped[name] = !target.checked));
    const box = h("input", { type: "checkbox", checked: !dropped[name], onchange });
    return h("div.pair", h("label", box, title), h("p.muted.small", about));
  };
  return limits.length > 0 && h("section.card", h("header", h("h2", "Also in the rule")), limits.map(limit));
}

/** What the learner said of its rule, or after a change a warning that its filter is still in force. */
export function summaryView({ summary, weights, request }) {
  const filtered = "“Score only some pairs” suits the learned rule, and may hide links of yours. Untick it to see.";
  if (!summary) return request.rule.blocks?.length > 0 && warning(filtered);
  const bits = (value) => `${value > 0 ? "+" : ""}${value.toFixed(1)}`;
  const row = ([name, kind, same, different]) => [
    name,
    kind,
    ...(same ? [same, different].map(bits) : ["not used", ""]),
  ];
  const list = table(["Column", "Taken for", "#Bits if the same", "#If different"], weights.map(row));
  return h("section.card.rounded.learned", h("div.padded", h("h2", "What was learned"), h("p", summary)), list);
}

export function steeringView(draft, keep) {
  function input(label, name, placeholder) {
    const oninput = ({ target }) => keep((draft[name] = target.value));
    return field(label, h("input", { value: draft[name], placeholder, spellcheck: false, oninput }));
  }
  const kinds = "person, organisation, address, phone, email, date, code, place, number or text";
  return h(
    "details",
    { open: Boolean(draft.on || draft.ignore) },
    h("summary.muted.small", "Steer the learner"),
    h(
      "div.fields",
      input("Compare only", "on", "name=company, tel:phone"),
      input("Ignore", "ignore", "notes, updated"),
    ),
    h("p.muted.small", `Put commas between columns. “=” names the target's column, and “:” a kind: ${kinds}.`),
  );
}
