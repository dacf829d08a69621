// The Rule builder: two graphs, a rule that is learned or put together, and the links that it would give.

import { get, newestOnly, post, sendJson, withParameters } from "../api.js";
import { openDialog } from "../dialog.js";
import { field, fill, h, save, select } from "../dom.js";
import { icon } from "../icons.js";
import { scheduleFields } from "../jobs/schedule.js";
import { recall, remember } from "../memory.js";
import { empty, failure } from "../notices.js";
import { setup } from "../setup.js";
import { counted, localName, number, place } from "../words.js";
import { work } from "../work.js";
import { Draft, forgetSuggestions } from "./draft.js";
import { pairsView, policyView } from "./form.js";
import { isLearning, learn } from "./learning.js";
import { Preview } from "./preview.js";

/** Open the builder with the rule of a saved job. */
export function editRule(graph, { cardinality, ...saved }) {
  new Draft(saved.source, saved.target, {
    ...saved,
    rule: { ...saved.rule, cardinality },
    graph,
    savedAs: graph,
  }).keep();
  location.hash = "builder";
}

export async function builderPage(root, parameters, signal) {
  const graphs = (await get("workbench/overview", {}, signal)).graphs
    .filter((graph) => graph.iri && !graph.links)
    .map(({ iri }) => iri);
  if (!graphs.length) return fill(root, noGraphs());
  const wishes = [
    ["source", "target"].map((side) => parameters.get(side)),
    recall("graphs"),
    [graphs[0], graphs[1] ?? graphs[0]],
  ];
  const chosen = wishes.find((wish) => wish?.every((graph) => graphs.includes(graph)));
  history.replaceState(null, "", "#builder");
  const [classes, form, learner, summary, questions] = [h("div.wide"), h("div.stack"), h("footer"), h("div"), h("div")];
  const preview = new Preview(signal);
  const newest = newestOnly(signal);
  let draft;

  async function begin() {
    const request = newest();
    remember("graphs", chosen);
    draft = new Draft(...chosen);
    classes.hidden = learner.hidden = true;
    preview.clear();
    fill(summary);
    try {
      if (!draft.classes) {
        const [holder, [source, target]] = [h("div.card"), chosen];
        fill(form, holder);
        const found = await work(
          withParameters("workbench/suggestions", { source, target }),
          {},
          { holder, label: "Comparing the values of both graphs", signal: request },
        );
        draft.classes = (await found.json()).classes;
        if (draft.pairs.length) draft.use(draft.comparisons);
      }
      if (!draft.pairs.length) draft.chooseClasses(0);
      if (isLearning(draft)) await startLearning();
      else draw();
    } catch (error) {
      if (!request.aborted) fill(form, failure(error, h("button", { onclick: begin }, "Try again")));
    }
  }

  async function startLearning() {
    let fault = null;
    draft.keep();
    preview.clear();
    [builder.hidden, questions.hidden] = [true, false];
    try {
      draft.adopt(await learn(draft, questions, signal));
    } catch (error) {
      if (signal.aborted) return;
      fault = failure(error);
    }
    [builder.hidden, questions.hidden] = [false, true];
    draw();
    if (fault) fill(summary, fault);
  }

  function startOver() {
    const forget = () => {
      remember(`draft ${draft.source} ${draft.target}`, null);
      forgetSuggestions();
      begin();
    };
    const answers = draft.answers.length ? `, and your ${counted(draft.answers.length, "answer")},` : "";
    openDialog(
      "Start over?",
      h("p", `The rule on this page${answers} will be forgotten. A saved job stays as it is.`),
      [["button.danger", "Start over", forget]],
    );
  }

  function update() {
    draft.keep();
    fill(
      summary,
      draft.summary && h("section.card.padded.learned", h("h2", "What was learned"), h("p", draft.summary)),
    );
    preview.update(draft);
  }

  function draw() {
    const options = draft.classes.map(({ source, target }, index) => [
      index,
      `${className(source)} and ${className(target)}`,
    ]);
    if (draft.classIndex < 0) options.unshift([-1, "As the learner chose"]);
    const chooseClasses = (index) => {
      if (index >= 0) draft.chooseClasses(Number(index));
      draft.summary = null;
      draw();
    };
    fill(classes, field("Resources", select(options, draft.classIndex, chooseClasses)));
    classes.hidden = options.length === 1;
    // The learner's blocks pass the links of its own rule, and might hide those of a changed one.
    const change = () => update((draft.summary = null), (draft.rule.blocks = []));
    const hint = setup.readOnly
      ? "This server is read-only"
      : draft.answers.length
        ? `${counted(draft.answers.length, "answer")} so far`
        : "It asks you about up to 50 pairs";
    const learnButton = h(
      draft.summary || draft.savedAs ? "button" : "button.primary",
      { onclick: () => startLearning(), disabled: setup.readOnly },
      icon("spark"),
      draft.summary ? "Learn more" : "Learn the rule",
    );
    fill(
      learner,
      learnButton,
      h("span.muted.small.grow", hint),
      h("button.quiet", { onclick: startOver }, "Start over"),
    );
    learner.hidden = false;
    const saveButton = h(
      "button.primary",
      { onclick: () => saveDialog(draft), disabled: setup.readOnly },
      icon("play"),
      "Save and run",
    );
    fill(
      form,
      h(
        "section.card",
        h("header", h("h2.grow", "Properties to compare"), h("span.muted.small", "the score is their weighted mean")),
        pairsView(draft, change),
      ),
      h(
        "section.card",
        policyView(draft, change),
        h("footer", saveButton, h("button.quiet", { onclick: downloadJob }, icon("download"), "Download the job")),
      ),
    );
    update();
  }

  async function downloadJob() {
    try {
      save(await (await sendJson("workbench/job", draft.request)).blob(), "job.toml");
    } catch (error) {
      fill(summary, failure(error));
    }
  }

  function graphField(label, side) {
    const choose = (graph) => {
      chosen[side] = graph;
      begin();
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
    "section.card",
    h("div.padded.fields", graphField("Source graph", 0), graphField("Target graph", 1), classes),
    learner,
  );
  const builder = h("div.builder", h("div.stack", data, form), h("div.stack", summary, preview.element));
  fill(root, builder, questions);
  await begin();
}

function saveDialog(draft) {
  const graph = h("input", { value: draft.graph, required: true, spellcheck: false, oninput: describe });
  const schedule = scheduleFields({ schedule: "on change" });
  const note = h("p.muted.small");
  const replacing = () => graph.value.trim() === draft.savedAs;
  function describe() {
    const answers = draft.answers.some(([, , answer]) => answer !== null)
      ? " Your answers become its first decisions."
      : "";
    fill(
      note,
      replacing()
        ? "This changes the rule of the saved job, and keeps its decisions. Another graph makes a new job."
        : `The job keeps its links in this graph.${answers}`,
    );
    schedule.element.hidden = replacing();
  }
  async function saveJob() {
    draft.graph = graph.value.trim();
    const timing = replacing() ? {} : schedule.read();
    const saved = await post("workbench/job/save", {
      ...draft.request,
      ...timing,
      replace: replacing(),
      answers: draft.answers,
      draft,
    });
    // They are decisions now, which the learner reads from the store, and which can be taken back there.
    Object.assign(draft, { savedAs: saved.graph, graph: saved.graph, answers: [], settled: 0 }).keep();
    location.hash = place("jobs", saved);
  }
  describe();
  openDialog(
    "Save the rule as a job",
    [field("Graph for the links", graph), note, schedule.element],
    [["button.primary", "Save", saveJob]],
  );
}

const className = (side) => `${number(side.resources)} ${side.class ? localName(side.class) : "resources"}`;

const noGraphs = () =>
  h(
    "div.card",
    empty(
      "sliders",
      "No data to link yet",
      "A rule links two named graphs, or finds the duplicates in one.",
      h("a.button.primary", { href: "#data" }, icon("upload"), "Add files"),
    ),
  );
