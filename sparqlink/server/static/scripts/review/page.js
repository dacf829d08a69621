// The Review page.

import { get } from "../api.js";
import { debounced, fill, h, tabs } from "../dom.js";
import { icon } from "../icons.js";
import { downloadDialog } from "../jobs/downloads.js";
import { jobHeading } from "../jobs/choice.js";
import { keyButton, listenForKeys } from "../keys.js";
import { failure } from "../notices.js";
import { setup } from "../setup.js";
import { number, score } from "../words.js";
import { comparisonView, getValues } from "./comparison.js";
import { ends, nameView, scoreView, stateBadge } from "./pairs.js";
import { Queue } from "./queue.js";
import { rangeDialog } from "./range.js";
import { uploadDialog } from "./upload.js";
import { decisionsView, nothingHere, rivalsView } from "./views.js";
import { whyView } from "./why.js";

const VIEWS = {
  review: ["To review", "Best first"],
  links: ["Links", "Weakest first"],
  decided: ["Decided", "Newest first"],
  suspended: ["Suspended", "A record is gone, or another has its id"],
};

export async function reviewPage(root, parameters, signal, jobs, job) {
  const { graph } = job;
  const queue = new Queue(graph, parameters, signal);
  const [list, order, views, heading, comparison] = [h("div.queue"), h("h2"), h("div"), h("header"), h("div")];
  const [reasons, rivals, decided, trouble] = [h("section.card"), h("section.card"), h("div"), h("div")];
  const report = h("span.grow.muted.small", { "aria-live": "polite" });
  let busy, shown, explained;

  /** One thing at a time, and a key pressed meanwhile is dropped: nobody decides on a pair that they have not seen. */
  function act(action) {
    busy ??= (async () => {
      comparison.ariaBusy = true;
      queue.report = null;
      try {
        // A refusal means that the list is out of date, so that is read again, and shown below the reason.
        const refusal = await Promise.resolve(action()).catch((error) => queue.load(shown).then(() => failure(error)));
        const pair = queue.current;
        const asked = pair && [
          getValues(pair, counterparts, signal),
          get("workbench/rivals", { graph, ...ends(pair) }, signal),
        ];
        const [values, standing] = await Promise.all(asked ?? []);
        draw(pair, values, standing?.others);
        explain();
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

  /** One request at a time, so that someone who pages quickly does not keep the server busy with pairs long gone. */
  async function explain() {
    [reasons.hidden, reasons.ariaBusy] = [!shown, true];
    if (explained || !shown) return;
    const pair = (explained = shown);
    const refusal = (error) => h("div.notices", failure(error));
    const content = await get("workbench/why", { graph, ...ends(pair) }, signal).then(whyView, refusal);
    explained = null;
    if (pair !== shown) return explain();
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
    fill(report, setup.readOnly ? "This server is read-only" : queue.report?.changes);
    [previous.disabled, next.disabled] = [!queue.position, queue.position + 1 >= queue.total];
    heading.hidden = !pair;
    const position = h("h2.grow", { role: "status" }, `Pair ${number(queue.position + 1)} of ${number(queue.total)}`);
    const toRivals = { onclick: () => rivals.scrollIntoView({ block: "nearest" }) };
    const more =
      others?.length > 0 && h("button.quiet", toRivals, others[1] ? "Several other pairs" : "One other pair");
    fill(heading, pair && [position, more, scoreView(pair), stateBadge(pair)]);
    const tab = ([view, [label]]) => [view, [label, h("span.count", number(queue.sizes[view]))]];
    const offered = Object.entries(VIEWS).filter(([view]) => view !== "suspended" || queue.sizes.suspended);
    const show = (view) => actNext(() => queue.show({ view }));
    fill(views, tabs(offered.map(tab), queue.view, show));
    fill(order, queue.search ? `${queue.cut ? "Over " : ""}${number(queue.total)} found` : VIEWS[queue.view][1]);
    fill(comparison, pair ? comparisonView(pair, values, graph) : nothingHere(job, queue));
    fill(list, queue.pairs.map(entry));
    list.querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
    rivals.hidden = !pair;
    fill(rivals, pair && rivalsView(graph, pair, others));
    fill(decided, queue.latest.length > 0 && decisionsView(queue.latest, takeBack));
  }

  const takeBack = (made) => act(() => queue.takeBack(made));

  function entry(pair, index) {
    const properties = {
      tabIndex: -1,
      onclick: () => act(() => queue.move(queue.start + index - queue.position)),
      "aria-current": pair === queue.current,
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
  const title = [jobHeading(jobs, job, "review"), h("div.row", views, h("span.grow"), range, download, upload)];
  const [counterparts] = await Promise.all([get("workbench/counterparts", { graph }, signal), queue.load()]);
  await act(() => {});
  const side = h("aside.side", search, h("section", order, list));
  const cards = [h("section.card", heading, comparison, buttons), h("div.columns.tops", reasons, rivals), decided];
  fill(root, h("div.with-side", side, h("div.stack", title, trouble, cards)));
}
