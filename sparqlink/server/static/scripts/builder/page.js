// The Rule builder: two graphs, the properties to compare, and the links that this would give.

import { get, newestOnly, sendJson } from "../api.js";
import { fill, h, save, select } from "../dom.js";
import { icon } from "../icons.js";
import { empty, failure, waiting } from "../notices.js";
import { localName, number } from "../words.js";
import { Draft } from "./draft.js";
import { field, pairsView, policyView } from "./form.js";
import { Preview } from "./preview.js";

/** Kept while other pages are visited. */
let draft = null;

export async function builderPage(root, _, signal) {
  const graphs = (await get("workbench/overview", {}, signal)).graphs
    .filter((graph) => graph.iri && !graph.links)
    .map(({ iri }) => iri);
  if (!graphs.length) return fill(root, noGraphs());
  if (![draft?.source, draft?.target].every((graph) => graphs.includes(graph))) draft = null;
  const chosen = { source: draft?.source ?? graphs[0], target: draft?.target ?? graphs[1] ?? graphs[0] };
  const [classes, form, trouble] = [h("div.wide"), h("div.stack"), h("div")];
  const preview = new Preview(signal);
  const newest = newestOnly(signal);

  async function suggest() {
    const request = newest();
    draft = null;
    classes.hidden = true;
    preview.clear();
    fill(form, h("div.card", waiting("Comparing the values of both graphs…")));
    try {
      const suggestions = await get("workbench/suggestions", chosen, request);
      if (!suggestions.classes.length) return fill(form, nothingInCommon());
      draft = new Draft(chosen, suggestions);
      draw();
    } catch (error) {
      if (!request.aborted) fill(form, failure(error));
    }
  }

  function draw() {
    const options = draft.suggestions.classes.map(({ source, target }, index) => [
      index,
      `${className(source)} and ${className(target)}`,
    ]);
    const chooseClasses = (index) => {
      draft.chooseClasses(Number(index));
      draw();
    };
    fill(classes, field("Resources", select(options, draft.classIndex, chooseClasses)));
    classes.hidden = options.length === 1;
    const update = () => preview.update(draft);
    const download = h("button.primary", { onclick: downloadJob }, icon("download"), "Download the job");
    fill(
      form,
      h(
        "section.card",
        h("header", h("h2.grow", "Properties to compare"), h("span.muted.small", "paired by their values")),
        pairsView(draft, update),
      ),
      h(
        "section.card",
        policyView(draft, update),
        h("footer", download, h("span.muted.small", "then: sparqlink serve job.toml --store …")),
      ),
      trouble,
    );
    update();
  }

  async function downloadJob() {
    fill(trouble);
    try {
      save(await (await sendJson("workbench/job", draft.request)).blob(), "job.toml");
    } catch (error) {
      fill(trouble, failure(error));
    }
  }

  function graphField(label, side) {
    const choose = (graph) => {
      chosen[side] = graph;
      suggest();
    };
    return field(
      label,
      select(
        graphs.map((graph) => [graph, graph]),
        chosen[side],
        choose,
      ),
    );
  }

  const data = h(
    "section.card.padded.fields",
    graphField("Source graph", "source"),
    graphField("Target graph", "target"),
    classes,
  );
  fill(root, h("div.builder", h("div.stack", data, form), preview.element));
  if (draft) draw();
  else await suggest();
}

const className = (side) => `${number(side.resources)} ${side.class ? localName(side.class) : "resources"}`;

function noGraphs() {
  const command = h(
    "pre",
    "sparqlink load a.csv --store kg --graph urn:a\nsparqlink load b.ttl --store kg --graph urn:b",
  );
  return h(
    "div.card",
    empty(
      "sliders",
      "No named graphs to link",
      "A rule links two named graphs, or finds the duplicates in one. Load them, and then serve the store:",
      command,
    ),
  );
}

const nothingInCommon = () =>
  h(
    "div.card",
    empty(
      "search",
      "No properties match",
      "The values of these graphs have too little in common. Pick other graphs, or write the rule on the Query page.",
    ),
  );
