// The Jobs page, which follows the scheduler while it is open.

import { get, post } from "../api.js";
import { fill, h } from "../dom.js";
import { icon } from "../icons.js";
import { failure, warning, warnings } from "../notices.js";
import { setup } from "../setup.js";
import { counted, number, place } from "../words.js";
import { Progress } from "../work.js";
import { downloadDialog } from "./downloads.js";
import { editButtons } from "./editing.js";
import { chartsView, figuresView, runsView, stateBadge } from "./views.js";

const [POLL_IDLE, POLL_RUNNING] = [2000, 400];

export async function jobsPage(root, _, signal, jobs, { graph, served }) {
  const file = served ? await get("api/jobs/file", { graph }, signal) : {};
  const [list, state, trouble, figures] = [h("div"), h("span"), h("div"), h("div")];
  const [notices, details] = [h("div.stack"), h("div.stack")];
  const obstacle =
    (setup.readOnly && "This server is read-only") || (!served && "The server was started without this job's file");
  const shown = new Map();
  const ask = (path, more) => post(path, { graph, ...more }, signal).then(() => refresh(), refused);
  const refused = (error) => fill(trouble, failure(error));
  const progress = new Progress("Running", !obstacle && (() => ask("api/jobs/cancel")));
  const running = h("div.card", progress.element);
  let timer, job;

  /** Only what has changed is drawn again, so that the focus and the scroll position stay. */
  function draw(element, value, view) {
    if (shown.get(element) !== JSON.stringify(value)) fill(element, view());
    shown.set(element, JSON.stringify(value));
  }

  async function refresh(jobs) {
    let pause = POLL_IDLE;
    try {
      jobs ??= await get("api/jobs", {}, signal);
      job = jobs.find((each) => each.graph === graph);
      if (!job) return dispatchEvent(new HashChangeEvent("hashchange"));
      running.hidden = !job.running;
      progress.show(job.progress);
      download.disabled = !job.last_run;
      if (jobs.some((each) => each.running || (each.next_run && new Date(each.next_run) - Date.now() < POLL_IDLE)))
        pause = POLL_RUNNING;
      if (shown.get(details) !== JSON.stringify([job.last_run, job.decisions])) {
        const [runs, scores] = await Promise.all(
          ["history", "scores"].map((name) => get(`api/jobs/${name}`, { graph }, signal)),
        );
        const view = () => runs.length > 0 && [chartsView(job, runs, scores), runsView(runs)];
        draw(details, [job.last_run, job.decisions], view);
      }
      const newFigures = figuresView(job);
      draw(figures, newFigures.textContent, () => newFigures);
      draw(list, jobs, () => jobs.map((each) => entry(each, each === job)));
      draw(notices, job.last_run, () => [file.problem && warning(file.problem), remarks(job.last_run)]);
      fill(state, stateBadge(job));
      fill(trouble);
    } catch (error) {
      refused(error);
    }
    clearTimeout(timer);
    if (!signal.aborted) timer = setTimeout(refresh, pause);
  }

  function remarks(run) {
    if (!run?.error) return warnings(run?.warnings ?? []);
    const force =
      run.error.includes("--force") && !obstacle && h("button.danger", { onclick: () => runNow(true) }, "Run anyway");
    return failure({ message: `The last run failed, and the links are as they were before it.\n${run.error}` }, force);
  }

  const runNow = (force) => ask("api/jobs/run", { force });
  const button = h(
    "button.primary",
    { onclick: () => runNow(false), disabled: Boolean(obstacle), title: obstacle || "" },
    icon("play"),
    "Run now",
  );
  const download = h("button", { onclick: () => downloadDialog(graph) }, icon("download"), "Download");
  const heading = h(
    "div.row",
    h("h1", graph),
    state,
    h("span.grow"),
    obstacle && h("span.muted.small", obstacle),
    !setup.readOnly && editButtons(() => job, file),
    download,
    button,
  );
  await refresh(jobs);
  const side = h("aside.side", h("section", h("h2", "Jobs"), list));
  fill(root, h("div.with-side", side, h("div.stack", heading, running, trouble, notices, figures, details)));
}

function entry(job, current) {
  const trouble = job.last_run?.error ? " · failed" : job.review ? ` · ${number(job.review)} to review` : "";
  const properties = { href: place("jobs", { graph: job.graph }), title: job.graph, "aria-current": current };
  return h(
    "a.entry",
    properties,
    h("span.clipped", job.graph),
    h("span.muted.small", counted(job.links, "link"), trouble),
  );
}
