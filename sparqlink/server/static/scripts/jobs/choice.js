// Which job a page shows.

import { get } from "../api.js";
import { fill, h, select } from "../dom.js";
import { icon } from "../icons.js";
import { recall, remember } from "../memory.js";
import { empty, warning } from "../notices.js";
import { place } from "../words.js";

/** Gives `page` all jobs, and the one that the address names, or else the one last looked at on any page. */
export const withJob = (page) => async (root, parameters, signal) => {
  const jobs = await get("api/jobs", {}, signal);
  if (!jobs.length) return fill(root, h("div.card", noJobs()));
  const named = (graph) => jobs.find((job) => job.graph === graph);
  const job = named(parameters.get("graph")) ?? named(recall("job")) ?? jobs.find((each) => each.review) ?? jobs[0];
  remember("job", job.graph);
  return page(root, parameters, signal, jobs, job);
};

/** The job's name, a choice of the other jobs on the same page, and a warning if its pairs are stale. */
export function jobHeading(jobs, job, page) {
  const options = jobs.map(({ graph }) => [graph, graph]);
  const picker = select(options, job.graph, (graph) => (location.hash = place(page, { graph })), "Job");
  const stale = "The job's last run failed, so these pairs may be out of date. The Jobs page says why.";
  return [h("div.row", h("h1.grow", job.graph), jobs.length > 1 && picker), job.last_run?.error && warning(stale)];
}

function noJobs() {
  const text = "A job is a saved rule. It keeps links in step with its data, and sets doubtful pairs aside for review.";
  const next = h("a.button.primary", { href: "#builder" }, icon("sliders"), "Build a rule");
  return empty("clock", "No jobs yet", text, next);
}
