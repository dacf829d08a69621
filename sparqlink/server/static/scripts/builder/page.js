// The Rule builder: two graphs, a rule that is learned or put together, and the links that it would give.

import { get, newestOnly, sendJson, withParameters } from "../api.js";
import { openDialog } from "../dialog.js";
import { field, fill, h, save, select } from "../dom.js";
import { icon } from "../icons.js";
import { recall, remember } from "../memory.js";
import { empty, failure, warning } from "../notices.js";
import { setup } from "../setup.js";
import { counted, localName, number } from "../words.js";
import { work } from "../work.js";
import { Draft, forgetSuggestions } from "./draft.js";
import { pairsView, policyView } from "./form.js";
import { limitsView, steeringView, summaryView } from "./learned.js";
import { isLearning, learn } from "./learning.js";
import { Preview } from "./preview.js";
import { saveDialog } from "./saving.js";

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
  const [steering, limits, trouble] = [h("div.wide"), h("div"), h("div")];
  const preview = new Preview(signal);
  const newest = newestOnly(signal);
  let draft;

  async function begin() {
    const request = newest();
    remember("graphs", chosen);
    classes.hidden = steering.hidden = learner.hidden = true;
    preview.clear();
    for (const each of [summary, form, trouble]) fill(each);
    try {
      draft = await Draft.open(...chosen, request);
      if (!draft.classes) {
        const [holder, [source, target]] = [h("div.card"), chosen];
        fill(form, holder);
        const found = await work(
          withParameters("workbench/suggestions", { source, target }),
          {},
          { holder, label: "Comparing the values of both graphs", signal: request },
        );
        draft.classes = (await found.json()).classes;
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
    preview.clear();
    [builder.hidden, questions.hidden] = [true, false];
    try {
      draft.adopt(await learn(draft, questions, signal));
      await keep();
    } catch (error) {
      if (signal.aborted) return;
      fault = failure(error);
    }
    await draft.countAnswers().catch(() => {});
    [builder.hidden, questions.hidden] = [false, true];
    draw();
    if (fault) fill(summary, fault);
  }

  function startOver() {
    const forget = async () => {
      await draft.keep({ draft: {}, forget: draft.answers });
      forgetSuggestions();
      begin();
    };
    const answers = draft.answers ? `, and ${counted(draft.answers, "answer")},` : "";
    openDialog(
      "Start over?",
      h("p", `The rule on this page${answers} will be forgotten. A saved job stays as it is.`),
      [["button.danger", "Start over", forget]],
    );
  }

  function unkept(error) {
    const choices = [
      h("button", { onclick: begin }, "Show that rule"),
      h("button", { onclick: () => draft.overwrite().then(() => fill(trouble), unkept) }, "Keep mine"),
    ];
    fill(trouble, warning(`Your changes are not kept: ${error.message}.`, error.status === 409 && choices));
  }

  const keep = () => draft.keep().catch(unkept);

  function update() {
    fill(summary, summaryView(draft));
    preview.update(draft);
  }

  function changed() {
    Object.assign(draft, { summary: null, unsaved: true });
    keep();
    update();
  }

  function draw() {
    const options = draft.classes.map(({ source, target }, index) => [
      index,
      `${className(source)} and ${className(target)}`,
    ]);
    if (draft.classIndex < 0) options.unshift([-1, "As the learner chose"]);
    const chooseClasses = (index) => {
      if (index >= 0) draft.chooseClasses(Number(index));
      changed();
      draw();
    };
    fill(classes, field("Resources", select(options, draft.classIndex, chooseClasses)));
    classes.hidden = options.length === 1;
    // The learner's blocks pass the links of its own score, and might hide those of a changed one.
    const scoring = () => JSON.stringify([draft.comparisons, draft.rule.threshold, draft.rule.missing]);
    let scored = scoring();
    function change() {
      if (scored !== scoring()) draft.dropped.blocks = true;
      scored = scoring();
      fill(limits, limitsView(draft, changed));
      changed();
    }
    fill(limits, limitsView(draft, changed));
    fill(steering, !setup.readOnly && steeringView(draft, keep));
    const hint = setup.readOnly
      ? "This server is read-only"
      : draft.answers
        ? `${counted(draft.answers, "answer")} so far`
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
    steering.hidden = learner.hidden = false;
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
      limits,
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
    h("div.padded.fields", graphField("Source graph", 0), graphField("Target graph", 1), classes, steering),
    learner,
  );
  const builder = h("div.builder", h("div.stack", data, form), h("div.stack", trouble, summary, preview.element));
  fill(root, builder, questions);
  await begin();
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
