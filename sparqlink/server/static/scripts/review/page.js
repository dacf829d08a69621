// The Review page.

import { get } from "../api.js";
import { fill, h, select, table } from "../dom.js";
import { icon } from "../icons.js";
import { noJobs } from "../jobs/page.js";
import { empty, failure } from "../notices.js";
import { setup } from "../setup.js";
import { counted, localName, number, relative, score } from "../words.js";
import { comparisonView } from "./comparison.js";
import { Queue } from "./queue.js";

export async function reviewPage(root, parameters, signal) {
  const jobs = await get("api/jobs", {}, signal);
  if (!jobs.length) return fill(root, noJobs());
  const job =
    jobs.find((each) => each.graph === parameters.get("graph")) ?? jobs.find((each) => each.review) ?? jobs[0];
  const queue = new Queue(job.graph, signal);
  const [list, count, heading, comparison, decided, trouble] = [
    "div.queue",
    "span.badge",
    "header",
    "div",
    "div",
    "div",
  ].map((tag) => h(tag));
  let [busy, shown] = [false, null];

  /** One thing at a time, and a key pressed meanwhile is dropped: nobody decides on a pair that they have not seen. */
  async function act(action) {
    if (busy) return;
    busy = comparison.ariaBusy = true;
    try {
      await action();
      const pair = queue.current;
      draw(pair, pair && (await get("workbench/pair", { source: pair.source, target: pair.target }, signal)));
      fill(trouble);
    } catch (error) {
      fill(trouble, failure(error));
    }
    busy = comparison.ariaBusy = false;
  }

  const button = (selector, iconName, label, key, action) =>
    h(
      selector,
      { onclick: () => act(action), "aria-keyshortcuts": key },
      iconName && icon(iconName),
      label,
      h("kbd", { "aria-hidden": true }, key),
    );
  const accept = button("button.primary", "check", "Accept", "A", () => queue.decide(shown, "accept"));
  const reject = button("button.danger", "cross", "Reject", "R", () => queue.decide(shown, "reject"));
  const undo = button("button", "undo", "Undo", "U", () => queue.decide(queue.undoable.at(-1), null));
  const previous = button("button.quiet", null, "Previous", "K", () => queue.move(-1));
  const next = button("button.quiet", null, "Next", "J", () => queue.move(1));
  const keys = { a: accept, r: reject, u: undo, k: previous, j: next, arrowleft: previous, arrowright: next };

  function press(event) {
    const target = keys[event.key.toLowerCase()];
    if (!target || event.ctrlKey || event.metaKey || event.altKey || event.target.closest("select, dialog")) return;
    if (!event.repeat || target === previous || target === next) target.click();
  }
  addEventListener("keydown", press, { signal });

  function draw(pair, values) {
    shown = pair;
    accept.disabled = reject.disabled = !pair || setup.readOnly;
    undo.disabled = !queue.undoable.length;
    [previous.disabled, next.disabled] = [!queue.position, queue.position + 1 >= queue.total];
    heading.hidden = !pair;
    const place = h("h2.grow", { role: "status" }, `Pair ${number(queue.position + 1)} of ${number(queue.total)}`);
    fill(
      heading,
      pair && [
        place,
        h("span.badge.caution", `score ${score(pair.score) || "missing"}`),
        h("span.muted.small", `the job accepts from ${job.accept}`),
      ],
    );
    fill(count, `${counted(queue.total, "pair")} to review`);
    fill(comparison, pair ? comparisonView(pair, values) : nothingToReview(job));
    fill(list, queue.pairs.map(entry), !pair && h("p.muted.small", "Empty."));
    list.querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
    fill(
      decided,
      queue.decisions.length > 0 && decisionsView(queue.decisions, (made) => act(() => queue.decide(made, null))),
    );
  }

  function entry(pair, index) {
    const properties = {
      tabIndex: -1,
      onclick: () => act(() => queue.move(index - queue.position)),
      "aria-current": index === queue.position,
    };
    return h(
      "button.entry",
      properties,
      h("span.clipped", h("span.muted.number", score(pair.score)), " ", pairName(pair)),
    );
  }

  const switchJob = (graph) => (location.hash = `review?${new URLSearchParams({ graph })}`);
  const picker =
    jobs.length > 1 &&
    select(
      jobs.map(({ graph }) => [graph, graph]),
      job.graph,
      switchJob,
      { "aria-label": "Job" },
    );
  const buttons = h(
    "footer.verdict",
    accept,
    reject,
    undo,
    h("span.grow.muted.small", setup.readOnly && "This server is read-only"),
    previous,
    next,
  );
  const title = h("div.row", h("h1", job.graph), count, h("span.grow"), picker);
  await queue.load();
  await act(() => {});
  const side = h("aside.side", h("section", h("h2", "Queue, best first"), list));
  fill(
    root,
    h("div.with-side", side, h("div.stack", title, trouble, h("section.card", heading, comparison, buttons), decided)),
  );
}

const pairName = ({ source, target }) =>
  h("span", { title: `${source}\n${target}` }, `${localName(source)} – ${localName(target)}`);

function nothingToReview(job) {
  if (job.accept === null) {
    return empty(
      "sliders",
      "This job accepts every link",
      "To have lower scores wait here, give its file a line like this:",
      h("pre", "accept = 0.9"),
    );
  }
  return empty(
    "check",
    "Nothing waits for review",
    `Pairs that score below ${job.accept} appear here. Decisions outlive every later run.`,
  );
}

function decisionsView(decisions, onundo) {
  const row = (made) => [
    made.decision === "accept" ? h("span.badge.good", "Accepted") : h("span.badge.bad", "Rejected"),
    pairName(made),
    h("span.muted", relative(made.time)),
    !setup.readOnly && h("button.quiet.inline", { onclick: () => onundo(made) }, icon("undo"), "Take back"),
  ];
  return h(
    "section.card",
    h("header", h("h2", "Latest decisions")),
    table(["Decision", "Pair", "When", "#"], decisions.map(row)),
  );
}
