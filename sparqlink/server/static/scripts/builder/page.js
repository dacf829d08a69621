// The Rule builder: some graphs, a rule that is learned or put together, and the links that it would give.

import { get, newestOnly, post, withParameters } from "../api.js";
import { openDialog } from "../dialog.js";
import { field, fill, h, save, select } from "../dom.js";
import { icon } from "../icons.js";
import { textDialog } from "../jobs/editing.js";
import { recall, remember } from "../memory.js";
import { empty, failure, warning } from "../notices.js";
import { setup } from "../setup.js";
import { counted, localName, number } from "../words.js";
import { work } from "../work.js";
import { Draft } from "./draft.js";
import { pairsView, policyView } from "./form.js";
import { limitsView, steeringView, summaryView } from "./learned.js";
import { isLearning, learn } from "./learning.js";
import { Preview } from "./preview.js";
import { saveDialog } from "./saving.js";
import { sourcesView } from "./sources.js";

const AS_TEXT =
  "The learner's rule follows the relations of the graphs. The form cannot show that, so here it is as a job.";

export async function builderPage(root, parameters, signal) {
  const graphs = (await get("workbench/overview", {}, signal)).graphs
    .filter((graph) => graph.iri && !graph.links)
    .map(({ iri }) => iri);
  if (!graphs.length) return fill(root, noGraphs());
  const named = parameters.has("source") && [parameters.get("source"), parameters.get("target") ?? ""];
  const exists = ([source, target]) =>
    [...source.split(" "), ...(target || !source.includes(" ") ? [target] : [])].every((graph) =>
      graphs.includes(graph),
    );
  let chosen = [named, recall("graphs")].find((wish) => wish && exists(wish)) ?? [graphs[0], graphs[1] ?? graphs[0]];
  history.replaceState(null, "", "#builder");
  const [classes, form, learner, summary, questions] = [h("div.wide"), h("div.stack"), h("footer"), h("div"), h("div")];
  const [sources, steering, trouble] = [h("div.contents"), h("div.wide"), h("div")];
  const preview = new Preview(signal);
  const newest = newestOnly(signal);
  let draft;

  async function begin() {
    const request = newest();
    remember("graphs", chosen);
    fill(sources, sourcesView(graphs, chosen, choose));
    classes.hidden = steering.hidden = learner.hidden = true;
    preview.clear();
    for (const each of [summary, form, trouble]) fill(each);
    try {
      draft = await Draft.open(...chosen, request);
      const [holder, [source, target]] = [h("div.card"), chosen];
      fill(form, holder);
      const settings = { holder, label: "Comparing the values of the graphs", signal: request };
      draft.classes = (await work(withParameters("workbench/suggestions", { source, target }), {}, settings)).classes;
      if (!draft.pairs.length) draft.chooseClasses(0);
      if (isLearning(draft)) await startLearning();
      else draw();
    } catch (error) {
      if (!request.aborted) fill(form, failure(error, h("button", { onclick: begin }, "Try again")));
    }
  }

  function choose(wish) {
    chosen = wish;
    begin();
  }

  async function startLearning() {
    let fault = null;
    preview.clear();
    [builder.hidden, questions.hidden] = [true, false];
    try {
      const learned = await learn(draft, questions, signal);
      if (learned.text) textDialog(AS_TEXT, learned.text, { draft });
      else draft.adopt(learned);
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
      await draft.keep({ draft: {}, forget: draft.answers }).catch(async (error) => {
        await draft.countAnswers();
        fill(text, warned());
        throw error;
      });
      begin();
    };
    const answers = () => (draft.answers ? `, and ${counted(draft.answers, "answer")},` : "");
    const warned = () => `The rule on this page${answers()} will be forgotten. A saved job stays as it is.`;
    const text = h("p", warned());
    openDialog("Start over?", text, [["button.danger", "Start over", forget]]);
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
    const reset = h("button.quiet", { onclick: startOver }, "Start over");
    fill(learner, learnButton, h("span.muted.small.grow", hint), reset);
    steering.hidden = learner.hidden = false;
    const saving = { onclick: () => saveDialog(draft), disabled: setup.readOnly };
    const buttons = [
      h("button.primary", saving, icon("play"), "Save and run"),
      h("button.quiet", { onclick: downloadJob }, icon("download"), "Download the job"),
    ];
    const heading = [h("h2.grow", "Properties to compare"), h("span.muted.small", "the score is their weighted mean")];
    const pairs = h("section.card", h("header", heading), pairsView(draft, changed));
    fill(form, pairs, limitsView(draft, changed), h("section.card", policyView(draft, changed), h("footer", buttons)));
    update();
  }

  async function downloadJob() {
    try {
      save(await post("workbench/job", draft.request), "job.toml");
    } catch (error) {
      fill(summary, failure(error));
    }
  }

  const data = h("section.card", h("div.padded.fields", sources, classes, steering), learner);
  const builder = h("div.builder", h("div.stack", data, form), h("div.stack", trouble, summary, preview.element));
  fill(root, builder, questions);
  await begin();
}

const className = (side) => `${number(side.resources)} ${side.class ? localName(side.class) : "resources"}`;

function noGraphs() {
  const text = "A rule links two named graphs, or finds the duplicates in one or several.";
  const next = h("a.button.primary", { href: "#data" }, icon("upload"), "Add files");
  return h("div.card", empty("sliders", "No data to link yet", text, next));
}
