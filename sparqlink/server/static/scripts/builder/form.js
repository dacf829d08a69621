// The controls of a rule. Each changes the draft, and then calls `update`.

import { strengthView } from "../charts.js";
import { openDialog } from "../dialog.js";
import { field, fill, h, select } from "../dom.js";
import { icon } from "../icons.js";
import { MEASURES, measureKey, UNITS } from "../measures.js";
import { pathName } from "../words.js";
import { comparisonName, levelWords } from "./learned.js";

const CLEANERS = {
  none: "As written",
  fold: "Ignore case, accents",
  plain: "Ignore punctuation too",
  latin: "In Latin letters",
  company: "Company: no legal form",
  address: "Address",
  phone: "Phone number",
  localPhone: "Phone: last seven digits",
  day: "Date without the time",
  compact: "Letters, digits only",
  codes: "Only words with digits",
  key: "Code: no leading zeros",
  sortWords: "Sort the words",
  stripBrackets: "Drop brackets",
  number: "First number",
};
const CARDINALITIES = {
  "one-to-one": "One to one",
  "many-to-one": "One target for each source",
  "one-to-many": "One source for each target",
  "many-to-many": "Every pair",
};
const CLUSTERS = { true: "By all links", '"strong"': "By links, but cut weak bridges", false: "Do not group" };

export function pairsView(draft, update) {
  const list = h("div.pairs");
  const draw = () =>
    fill(
      list,
      draft.pairs.map((pair) => pairView(pair, draft, update)),
      !draft.pairs.length && h("p.padded.muted", "No properties match by their values. Pair some yourself."),
    );
  const [sources, targets] = ["source", "target"].map((side) => draft.properties(side));
  const choice = (label, properties) =>
    select([["", `${label}…`], ...properties.map(({ name }, index) => [index, name])], "", fit, label);
  const [source, target] = [choice("Source property", sources), choice("Target property", targets)];
  /** A position can be compared with a position only. */
  function fit() {
    const located = (property) => property.kind === "coordinates";
    for (const option of [...target.options].slice(1)) {
      option.disabled = source.value && located(targets[option.value]) !== located(sources[source.value]);
    }
    if (target.selectedOptions[0].disabled) target.value = "";
    add.disabled = !source.value || !target.value;
  }
  function addPair(...properties) {
    draft.add(...properties);
    draw();
    list.children[draft.pairs.findLastIndex((pair) => pair.used)].scrollIntoView({ block: "nearest" });
    update();
  }
  const onclick = () => addPair(sources[source.value], targets[target.value]);
  const add = h("button", { onclick }, icon("plus"), "Add pair");
  const place = h("button.quiet", { onclick: () => positionDialog([sources, targets], addPair) }, "Compare positions…");
  fit();
  draw();
  // Of several sources, the list holds every property that two of them share.
  return [list, draft.target && [h("footer.own", source, h("span.muted", "↔"), target, add), h("footer", place)]];
}

/** Any two columns of a side can be its position. */
function positionDialog(sides, onchoose) {
  const choices = sides.map((properties) => {
    const paths = properties.flatMap((each) =>
      each.kind === "coordinates" || each.paths.length === 1 ? each.paths : [],
    );
    const options = [["", "Choose…"], ...paths.map((path) => [JSON.stringify(path), pathName([path])])];
    return [0, 1].map(() => Object.assign(select(options, ""), { required: true }));
  });
  const fields = ["Source", "Target"].map((side, at) => [
    field(`${side} latitude`, choices[at][0]),
    field(`${side} longitude`, choices[at][1]),
  ]);
  const position = (side) => ({ kind: "coordinates", paths: side.map(({ value }) => JSON.parse(value)) });
  openDialog(
    "Compare positions",
    [h("p.muted", "Both are in degrees."), h("div.fields", fields)],
    [["button.primary", "Add", () => onchoose(...choices.map(position))]],
  );
}

function pairView(pair, draft, update) {
  const { comparison } = pair;
  const remarks = h("p.muted.small", { hidden: !pair.used });
  const controls = h("div.fields", { hidden: !pair.used });
  const set = (name) => (value) => update((comparison[name] = value));
  const amount = (label, name) => {
    const oninput = ({ target: input }) => set(name)(input.valueAsNumber || 0);
    return field(label, h("input", { type: "number", min: 0, step: "any", value: comparison[name], oninput }));
  };
  function setMeasure(choice) {
    const [measure, tokenizer = null] = choice.split(" ");
    const cleaner =
      measure === "days" || (measure === "euclidean" && comparison.cleaner !== "number") ? "none" : comparison.cleaner;
    Object.assign(comparison, { measure, tokenizer, cleaner, levels: [], low: 0, high: 1 });
    draw();
    controls.querySelector("select").focus();
    update();
  }
  function draw() {
    const { measure, tokenizer, cleaner } = comparison;
    const stepped = comparison.levels?.length > 0 && comparison.low === comparison.high;
    const chosen = measureKey(measure, tokenizer);
    const fitting = ([key]) => key !== "neighbours" && (key === "haversine") === (measure === "haversine");
    const measures = Object.entries({ ...MEASURES, [chosen]: MEASURES[chosen] ?? chosen }).filter(fitting);
    const usual = measure === "euclidean" ? { none: CLEANERS.none, number: CLEANERS.number } : CLEANERS;
    const cleaners = { ...usual, [cleaner]: CLEANERS[cleaner] ?? cleaner };
    fill(
      controls,
      field("Measure", select(measures, chosen, setMeasure)),
      !["haversine", "days"].includes(measure) && field("Cleaning", select(cleaners, cleaner, set("cleaner"))),
      UNITS[measure] && !stepped && amount(`Half at ${UNITS[measure]}`, "scale"),
      amount("Weight", "weight"),
    );
    fill(remarks, levelWords(comparison), comparison.emptied && " · empty after cleaning counts as missing");
  }
  function toggle(event) {
    pair.used = event.target.checked;
    controls.hidden = remarks.hidden = !pair.used;
    update();
  }
  draw();
  const [name, found] = [comparisonName(comparison), draft.suggestion(comparison)];
  const box = h("input", { type: "checkbox", checked: pair.used, onchange: toggle });
  const bar = found && strengthView(found.strength, `How well their values match: ${found.strength.toFixed(2)}`);
  const title = h("label", box, h("span.grow.clipped", { title: name }, name), bar);
  const examples = found && [...new Set([found.source, found.target].map(glimpse))].join(" ↔ ");
  const about = h("p.muted.small.clipped", comparison.joined ? "joined into one text" : examples);
  return h("div.pair", { role: "group", "aria-label": name }, title, about, controls, remarks);
}

const glimpse = ({ example, coverage }) =>
  `${example.slice(0, 40)}${coverage < 0.995 ? ` (${Math.round(100 * coverage)}% filled)` : ""}`;

export function policyView(draft, update) {
  const labels = { threshold: h("span.number"), accept: h("span.number") };
  function describe() {
    labels.threshold.textContent = Number(draft.rule.threshold.toFixed(4));
    labels.accept.textContent = draft.request.accept ?? "off";
    margin.hidden = draft.rule.cardinality === "many-to-many";
  }
  const set = (owner, name) => (value) => {
    owner[name] = value;
    describe();
    update();
  };
  const slider = (label, owner, name) => {
    const properties = { type: "range", min: 0.05, max: 1, step: 0.01, value: owner[name] ?? 0, "aria-label": label };
    const input = h("input", { ...properties, oninput: () => set(owner, name)(input.valueAsNumber) });
    return h("div.field", h("div.row", h("span.muted.small.grow", label), labels[name]), input);
  };
  const amount = (label, owner, name, placeholder, blank) => {
    const input = h("input", { type: "number", min: 0, step: "any", value: owner[name] ?? "", placeholder });
    input.oninput = () => set(owner, name)(input.value === "" ? blank : input.valueAsNumber);
    return field(label, input);
  };
  const margin = amount("Review if a rival is within", draft, "margin", "off", null);
  const clusters = select(CLUSTERS, JSON.stringify(draft.clusters), (value) =>
    set(draft, "clusters")(JSON.parse(value)),
  );
  describe();
  return h(
    "div.padded.fields",
    slider("Link from score", draft.rule, "threshold"),
    slider("Review below score", draft, "accept"),
    field("Keep", select(CARDINALITIES, draft.rule.cardinality, set(draft.rule, "cardinality"))),
    field("Group into entities", clusters),
    amount("A missing value scores", draft.rule, "missing", "0", 0),
    margin,
  );
}
