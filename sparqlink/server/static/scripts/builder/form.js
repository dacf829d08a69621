// The controls of a rule. Each changes the draft, and then calls `update`.

import { h, select } from "../dom.js";

const LABELS = {
  trigram: "Trigrams",
  levenshteinSimilarity: "Edit similarity",
  jaroWinkler: "Jaro-Winkler",
  jaccard: "Words: Jaccard",
  cosine: "Words: cosine",
  overlap: "Words: overlap",
  none: "As written",
  fold: "Ignore case, accents",
  compact: "Letters, digits only",
  key: "Code: no leading zeros",
  sortWords: "Sort the words",
  stripBrackets: "Drop brackets",
  number: "First number",
};
const DISTANCES = {
  haversine: ["Distance on Earth", "km"],
  days: ["Time apart", "days"],
  euclidean: ["Difference", "units"],
};
const CARDINALITIES = [
  ["one-to-one", "One to one"],
  ["many-to-one", "One target for each source"],
  ["one-to-many", "One source for each target"],
  ["many-to-many", "Every pair"],
];

export const field = (label, control) => h("label.field", label, control);

export const pairsView = (draft, update) =>
  h(
    "div.pairs",
    draft.pairs.map((pair) => pairView(pair, draft.suggestions, update)),
  );

function pairView(pair, { measures, cleaners }, update) {
  const { source, target, comparison } = pair;
  const set = (name) => (value) => update((comparison[name] = value));
  const choice = (label, name, names) =>
    field(
      label,
      select(
        names.map((each) => [each, LABELS[each] ?? each]),
        comparison[name],
        set(name),
      ),
    );
  const amount = (label, name) => {
    const oninput = ({ target: input }) => input.valueAsNumber > 0 && set(name)(input.valueAsNumber);
    return field(label, h("input", { type: "number", min: 0, step: "any", value: comparison[name], oninput }));
  };
  const [distance, unit] = DISTANCES[comparison.measure] ?? [];
  const how = distance
    ? [field("Measure", h("input", { value: distance, disabled: true })), amount(`Scores 0.5 at (${unit})`, "scale")]
    : [choice("Measure", "measure", measures), choice("Cleaning", "cleaner", cleaners)];
  const controls = h("div.fields", { hidden: !pair.used }, how, amount("Weight", "weight"));
  function toggle(event) {
    pair.used = event.target.checked;
    controls.hidden = !pair.used;
    update();
  }
  const name = `${source.name} ↔ ${target.name}`;
  const strength = h(
    "div.strength",
    { title: `Match: ${pair.strength.toFixed(2)}` },
    h("div", { style: { width: `${100 * pair.strength}%` } }),
  );
  return h(
    "div.pair",
    { role: "group", "aria-label": name },
    h(
      "label",
      h("input", { type: "checkbox", checked: Boolean(pair.used), onchange: toggle }),
      h("span.grow.clipped", name),
      strength,
    ),
    h("p.muted.small.clipped", `${glimpse(source)} ↔ ${glimpse(target)}`),
    controls,
  );
}

const glimpse = ({ example, coverage }) =>
  `${example.slice(0, 40)}${coverage < 0.995 ? ` (${Math.round(100 * coverage)}% filled)` : ""}`;

export function policyView(draft, update) {
  const labels = { threshold: h("span.number"), accept: h("span.number") };
  function describe() {
    labels.threshold.textContent = draft.threshold.toFixed(2);
    labels.accept.textContent = draft.request.accept?.toFixed(2) ?? "off";
  }
  const set = (name) => (value) => {
    draft[name] = value;
    describe();
    update();
  };
  const slider = (label, name) => {
    const properties = { type: "range", min: 0.05, max: 1, step: 0.01, value: draft[name] ?? 0, "aria-label": label };
    const input = h("input", { ...properties, oninput: () => set(name)(input.valueAsNumber) });
    return h("div.field", h("div.row", h("span.muted.small.grow", label), labels[name]), input);
  };
  describe();
  return h(
    "div.padded.stack",
    h("div.fields", slider("Link from score", "threshold"), slider("Review below score", "accept")),
    h(
      "div.fields",
      field("Keep", select(CARDINALITIES, draft.cardinality, set("cardinality"))),
      field(
        "Graph for the links",
        h("input", {
          value: draft.graph,
          spellcheck: false,
          onchange: (event) => set("graph")(event.target.value.trim()),
        }),
      ),
    ),
  );
}
