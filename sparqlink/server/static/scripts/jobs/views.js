// The parts of a job's page.

import { changes, histogram } from "../charts.js";
import { h, table } from "../dom.js";
import { inPageWords } from "../messages.js";
import { counted, duration, moment, number, place, relative } from "../words.js";
import { scheduleWords } from "./schedule.js";

const OUTCOMES = { completed: ["Completed", ".good"], skipped: ["Unchanged", ""], failed: ["Failed", ".bad"] };

const seconds = (run) => (new Date(run.ended) - new Date(run.started)) / 1000;

function outcomeBadge({ outcome }) {
  const [label, style] = OUTCOMES[outcome];
  return h(`span.badge${style}`, label);
}

export function stateBadge(job) {
  if (job.running) return h("span.badge.caution", "Running…");
  return job.last_run ? outcomeBadge(job.last_run) : h("span.badge", "Waiting");
}

export function figuresView(job) {
  const { last_run: last, next_run: next } = job;
  const figure = (name, value, detail, time) =>
    h(
      "div.card",
      h("dt", name),
      h("dd.figure", { title: time ? moment(time) : "" }, value),
      h("dd.muted.small", detail),
    );
  const review = job.review > 0 && [h("a", { href: place("review", { graph: job.graph }) }, "Review them"), " · "];
  const unplanned = !job.served ? "not planned" : job.schedule === "on change" ? "on change" : "on request";
  return h(
    "dl.figures",
    figure(
      "Links",
      number(job.links),
      last ? `+${number(last.added)}  −${number(last.removed)} in the last run` : "not run yet",
    ),
    figure("To review", number(job.review), [review, `${counted(job.decisions, "decision")} made`]),
    figure("Last run", last ? relative(last.ended) : "never", last && `took ${duration(seconds(last))}`, last?.ended),
    figure("Next run", next ? relative(next).replace("just now", "now") : unplanned, scheduleWords(job), next),
  );
}

export function chartsView(job, runs, scores) {
  const card = (title, legend, content) => h("section.card", h("header", h("h2.grow", title), legend), content);
  const changeLegend = [h("span.legend", "added"), h("span.legend.removed", "removed")];
  const scoreLegend = job.accept !== null && [
    h("span.legend.caution", "too low to accept"),
    h("span.legend", "high enough"),
  ];
  const noScores = h("div.empty.muted", job.links ? "The job's query selects no ?score." : "No pairs have been found.");
  return h(
    "div.columns",
    card("Changes by run", changeLegend, changes(runs.slice(0, 40).reverse())),
    card("Scores", scoreLegend, scores.counts.length ? histogram(scores, job.accept) : noScores),
  );
}

export function runsView(runs) {
  const notes = (text) => text && h("details", h("summary.muted.clipped", inPageWords(text)));
  const row = (run) => [
    moment(run.started),
    outcomeBadge(run),
    ...[run.links, run.added, run.removed].map(number),
    duration(seconds(run)),
    notes(run.error ?? run.warnings.join("; ")),
  ];
  const columns = ["Started", "Outcome", "#Links", "#Added", "#Removed", "#Took", "Notes"];
  return h("section.card.runs", h("header", h("h2", "History")), table(columns, runs.map(row)));
}
