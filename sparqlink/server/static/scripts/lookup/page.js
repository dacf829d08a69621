// The Look up page: a record with its entity and its pairs, and why it is or is not linked to any other.

import { get } from "../api.js";
import { fill, h } from "../dom.js";
import { icon } from "../icons.js";
import { chosenJob, jobPicker, noJobs, staleNotice } from "../jobs/page.js";
import { empty, failure } from "../notices.js";
import { comparisonView, getValues } from "../review/comparison.js";
import { ends, pairsTable, stateBadge } from "../review/pairs.js";
import { decide } from "../review/verdicts.js";
import { whyView } from "../review/why.js";
import { setup } from "../setup.js";
import { place, score } from "../words.js";
import { entityView } from "./entity.js";
import { finder } from "./finder.js";

export async function lookupPage(root, parameters, signal) {
  const jobs = await get("api/jobs", {}, signal);
  if (!jobs.length) return fill(root, noJobs());
  const job = chosenJob(jobs, parameters);
  const { graph } = job;
  const [main, trouble] = [h("div.stack"), h("div")];
  let { iri, other, search } = Object.fromEntries(parameters);

  /** The lists of hits stay as they are, and Back still works. */
  function go(first, second) {
    [iri, other, search] = [first, second, find.text()];
    history.pushState(null, "", place("lookup", { graph, search, iri, other }));
    draw();
  }

  async function draw() {
    const wanted = [iri, other].join();
    find.mark(iri);
    findOther.mark(other);
    second.hidden = !iri;
    main.ariaBusy = true;
    try {
      const view = await (!iri ? intro() : other ? pairView() : recordView());
      if (wanted === [iri, other].join()) fill(main, view);
      fill(trouble);
    } catch (error) {
      fill(trouble, failure(error));
    }
    main.ariaBusy = false;
  }

  async function recordView() {
    const found = await get("workbench/entity", { graph, iri }, signal);
    const why = (pair) =>
      h(
        "button.quiet.inline",
        {
          onclick: () =>
            go(
              iri,
              Object.values(ends(pair)).find((end) => end !== iri),
            ),
        },
        "Why?",
      );
    const none = h(
      "p.padded.muted",
      "The rule pairs it with nothing. If it should, find the other record under “Compare it with” to see why not.",
    );
    return [
      entityView(graph, found, { onchange: draw, onopen: go }),
      h(
        "section.card",
        h("header", h("h2", "Its pairs")),
        found.pairs.length ? pairsTable(found.pairs, [iri], why) : none,
      ),
    ];
  }

  async function pairView() {
    const { pair, why } = await get("workbench/why", { graph, source: iri, target: other }, signal);
    const values = await getValues(pair, await get("workbench/counterparts", { graph }, signal), signal);
    const verdict = (selector, iconName, label, decision) => {
      const refused = (error) => draw().then(() => fill(trouble, failure(error)));
      const onclick = () => decide(graph, pair, decision).then(draw, refused);
      return h(selector, { onclick }, icon(iconName), label);
    };
    const decided = ["accepted", "rejected"].includes(pair.state);
    const buttons = decided
      ? verdict("button", "undo", "Take the decision back", null)
      : [verdict("button.primary", "check", "Accept", "accept"), verdict("button.danger", "cross", "Reject", "reject")];
    const title = why.outcome === "linked" ? "Why they are linked" : "Why they are not linked";
    return [
      h(
        "section.card",
        h(
          "header",
          h("h2.grow", title),
          why.score !== null && h("span.number", `score ${score(why.score)}`),
          stateBadge(pair),
        ),
        whyView(why),
      ),
      h(
        "section.card.rounded",
        comparisonView(pair, values, graph),
        h(
          "footer",
          !setup.readOnly && buttons,
          h("span.grow"),
          h("button.quiet", { onclick: () => go(iri) }, "Back to the record"),
        ),
      ),
    ];
  }

  const find = finder(graph, "Find a record", search, go, signal);
  const findOther = finder(graph, "Compare it with", "", (chosen) => go(iri, chosen), signal);
  const second = h("section", findOther.element);
  const title = h("div.row", h("h1.grow", graph), jobPicker(jobs, job, "lookup"));
  fill(
    root,
    h(
      "div.with-side.finders",
      h("aside.side", h("section", find.element), second),
      h("div.stack", title, staleNotice(job), trouble, main),
    ),
  );
  await draw();
}

const intro = () =>
  h(
    "div.card",
    empty(
      "search",
      "Look up any record",
      "Find it by a name or any other value. You see what it is linked to, can split an entity that holds too much, and can ask why it is not linked to another record.",
    ),
  );
