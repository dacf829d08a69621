// The Review page.

import { get, newestOnly } from "../api.js";
import { openDialog } from "../dialog.js";
import { debounced, fill, h, table, tabs } from "../dom.js";
import { icon } from "../icons.js";
import { downloadDialog } from "../jobs/downloads.js";
import { chosenJob, jobPicker, noJobs, staleNotice } from "../jobs/page.js";
import { keyButton, listenForKeys } from "../keys.js";
import { empty, failure } from "../notices.js";
import { setup } from "../setup.js";
import { counted, number, place, relative, score } from "../words.js";
import { comparisonView, getValues } from "./comparison.js";
import { ends, nameView, pairName, pairsTable, stateBadge } from "./pairs.js";
import { Queue } from "./queue.js";
import { rangeDialog } from "./range.js";
import { uploadDialog } from "./upload.js";
import { reportWords } from "./verdicts.js";
import { whyView } from "./why.js";

const VIEWS = {
  review: ["To review", "Best first"],
  links: ["Links", "Weakest first"],
  decided: ["Decided", "Newest first"],
  suspended: ["Suspended", "A record is gone, or another has its id"],
};

export async function reviewPage(root, parameters, signal) {
  const jobs = await get("api/jobs", {}, signal);
  if (!jobs.length) return fill(root, noJobs());
  const job = chosenJob(jobs, parameters);
  const { graph } = job;
  const queue = new Queue(graph, parameters, signal);
  const [list, order, views, heading, comparison, reasons, rivals, decided, trouble] = [
    "div.queue",
    "h2",
    "div",
    "header",
    "div",
    "section.card",
    "section.card",
    "div",
    "div",
  ].map((tag) => h(tag));
  const report = h("span.grow.muted.small", { "aria-live": "polite" });
  const newest = newestOnly(signal);
  let [busy, shown] = [null, null];

  /** One thing at a time, and a key pressed meanwhile is dropped: nobody decides on a pair that they have not seen. */
  function act(action) {
    busy ??= (async () => {
      comparison.ariaBusy = true;
      queue.report = null;
      try {
        // A refusal means that the list is out of date, so that is read again, and shown below the reason.
        const refusal = await Promise.resolve(action()).catch((error) => queue.load(shown).then(() => failure(error)));
        const pair = queue.current;
        const [values, others] = pair
          ? await Promise.all([
              getValues(pair, counterparts, signal),
              get("workbench/rivals", { graph, ...ends(pair) }, signal),
            ])
          : [];
        draw(pair, values, others);
        explain(pair);
        fill(trouble, refusal);
      } catch (error) {
        fill(trouble, failure(error));
      }
      comparison.ariaBusy = false;
      busy = null;
    })();
    return busy;
  }

  /** For what must not be dropped. */
  async function actNext(action) {
    while (busy) await busy;
    return act(action);
  }

  async function explain(pair) {
    const request = newest();
    reasons.hidden = !pair;
    reasons.ariaBusy = true;
    if (!pair) return;
    const content = await get("workbench/why", { graph, ...ends(pair) }, request).then(
      ({ why }) => whyView(why),
      (error) => h("div.notices", failure(error)),
    );
    if (request.aborted) return;
    fill(reasons, h("header", h("h2", "The score, part by part")), content);
    reasons.ariaBusy = false;
  }

  const button = (selector, iconName, label, keys, action) =>
    keyButton(selector, iconName, label, keys, () => act(action));
  const accept = button("button.primary", "check", "Accept", "A", () => queue.decide(shown, "accept"));
  const reject = button("button.danger", "cross", "Reject", "R", () => queue.decide(shown, "reject"));
  const undo = button("button", "undo", "Undo", "U", () => queue.undo());
  const previous = button("button.quiet.repeats", null, "Previous", "K ArrowLeft", () => queue.move(-1));
  const next = button("button.quiet.repeats", null, "Next", "J ArrowRight", () => queue.move(1));
  const afterMany = (report) => actNext(() => Object.assign(queue, { report }).load());
  const range = h(
    "button",
    { onclick: () => rangeDialog(queue, queue.view === "review" ? shown : null, afterMany) },
    icon("sliders"),
    "Decide a range",
  );
  const discard = button("button", "cross", "Delete the decision", "D", () => queue.decide(shown, null));
  listenForKeys(root, signal);

  function draw(pair, values, others) {
    shown = pair;
    accept.disabled = !pair || setup.readOnly || pair.state === "accepted";
    reject.disabled = !pair || setup.readOnly || pair.state === "rejected";
    discard.hidden = pair?.state !== "suspended" || setup.readOnly;
    range.disabled = !queue.sizes.review || setup.readOnly;
    undo.disabled = !queue.undoable;
    fill(report, setup.readOnly ? "This server is read-only" : reportWords(queue.report));
    [previous.disabled, next.disabled] = [!queue.position, queue.position + 1 >= queue.total];
    heading.hidden = !pair;
    const position = h("h2.grow", { role: "status" }, `Pair ${number(queue.position + 1)} of ${number(queue.total)}`);
    fill(
      heading,
      pair && [
        position,
        others.length > 0 &&
          h(
            "button.quiet",
            { onclick: () => rivals.scrollIntoView({ block: "nearest" }) },
            others.length > 1 ? "Several other pairs" : "One other pair",
          ),
        pair.score !== null && h("span.number", `score ${score(pair.score)}`),
        stateBadge(pair),
      ],
    );
    const tab = ([view, [label]]) => [view, [label, h("span.count", number(queue.sizes[view]))]];
    const offered = Object.entries(VIEWS).filter(([view]) => view !== "suspended" || queue.sizes.suspended);
    fill(
      views,
      tabs(offered.map(tab), queue.view, (view) => actNext(() => queue.show({ view }))),
    );
    fill(order, queue.search ? `${queue.cut ? "Over " : ""}${number(queue.total)} found` : VIEWS[queue.view][1]);
    fill(comparison, pair ? comparisonView(pair, values, graph) : nothingHere(job, queue));
    fill(list, queue.pairs.map(entry));
    list.querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
    const open = (other) =>
      h("a", { href: place("lookup", { graph, iri: other.source.iri, other: other.target.iri }) }, "Compare");
    rivals.hidden = !pair;
    fill(
      rivals,
      pair && [
        h("header", h("h2", "Other pairs of these two")),
        others.length
          ? pairsTable(others, Object.values(ends(pair)), open)
          : h("p.padded.muted", "The rule pairs neither of them with anything else."),
      ],
    );
    fill(decided, queue.latest.length > 0 && decisionsView(queue.latest, takeBack));
  }

  function takeBack(made) {
    const action = () => actNext(() => queue.takeBack(made));
    if (made.pairs === 1) return act(() => queue.takeBack(made));
    const text =
      "They were made together: as a range of scores, from a file, by splitting an entity, or as answers to the learner. Undo cannot bring them back.";
    openDialog(`Take back ${number(made.pairs)} decisions?`, h("p", text), [["button.danger", "Take back", action]]);
  }

  function entry(pair, index) {
    const properties = {
      tabIndex: -1,
      onclick: () => act(() => queue.move(index - queue.position)),
      "aria-current": index === queue.position,
    };
    const mark = queue.view === "decided" ? icon(pair.state === "accepted" ? "check" : "cross") : score(pair.score);
    return h(
      "button.entry",
      properties,
      h("span.muted.number.small", mark),
      h("span.clipped", nameView(pair.source)),
      h("span.clipped", nameView(pair.target, true)),
    );
  }

  const oninput = debounced(() => actNext(() => queue.show({ search: search.value.trim() })));
  const search = h("input", {
    type: "search",
    value: queue.search,
    placeholder: "Search by any value",
    "aria-label": "Search",
    oninput,
  });
  search.addEventListener("keydown", (event) => event.key === "Enter" && search.blur());
  const buttons = h("footer.verdict", accept, reject, discard, undo, report, previous, next);
  const download = h("button", { onclick: () => downloadDialog(graph) }, icon("download"), "Download");
  const upload = h(
    "button",
    { onclick: () => uploadDialog(graph, afterMany), disabled: setup.readOnly },
    icon("upload"),
    "Upload",
  );
  const title = [
    h("div.row", h("h1.grow", graph), jobPicker(jobs, job, "review")),
    h("div.row", views, h("span.grow"), range, download, upload),
  ];
  const [counterparts] = await Promise.all([get("workbench/counterparts", { graph }, signal), queue.load()]);
  await act(() => {});
  const side = h("aside.side", search, h("section", order, list));
  fill(
    root,
    h(
      "div.with-side",
      side,
      h(
        "div.stack",
        title,
        staleNotice(job),
        trouble,
        h("section.card", heading, comparison, buttons),
        h("div.columns.tops", reasons, rivals),
        decided,
      ),
    ),
  );
}

function nothingHere(job, { view, search }) {
  if (search) {
    const lookUp = h("a.button", { href: place("lookup", { graph: job.graph, search }) }, "Look it up in the data");
    return empty(
      "search",
      "No pair in this list holds those words",
      "The record may be in another list, or in no pair at all.",
      lookUp,
    );
  }
  if (view === "links") return empty("search", "No links", "The rule has linked nothing.");
  if (view === "decided")
    return empty(
      "check",
      "No decisions yet",
      "What you accept or reject is listed here, and outlives every later run.",
    );
  const text =
    job.accept === null
      ? "The job accepts every link. To have lower scores wait here, set “Review below score” in its rule."
      : `Pairs that score below ${job.accept} appear here. Decisions outlive every later run.`;
  return empty(
    "check",
    "Nothing waits for review",
    text,
    job.links > 0 &&
      h("a.button", { href: place("review", { graph: job.graph, view: "links" }) }, "Check the weakest links"),
  );
}

function decisionsView(latest, onundo) {
  const row = (made) => [
    stateBadge(made.first),
    made.pairs > 1 ? `${counted(made.pairs, "pair")} at once` : pairName(made.first),
    h("span.muted", relative(made.time)),
    !setup.readOnly && h("button.quiet.inline", { onclick: () => onundo(made) }, icon("undo"), "Take back"),
  ];
  return h(
    "section.card",
    h("header", h("h2", "Latest decisions")),
    table(["Decision", "Pair", "When", "#"], latest.map(row)),
  );
}
