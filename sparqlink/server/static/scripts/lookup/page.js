// The Look up page: a record with its entity and its pairs, and why it is or is not linked to any other.

import { get } from "../api.js";
import { fill, h } from "../dom.js";
import { icon } from "../icons.js";
import { jobHeading } from "../jobs/choice.js";
import { empty, failure } from "../notices.js";
import { comparisonView, getValues } from "../review/comparison.js";
import { pairsTable, scoreView, stateBadge } from "../review/pairs.js";
import { decide } from "../review/verdicts.js";
import { whyView } from "../review/why.js";
import { setup } from "../setup.js";
import { place } from "../words.js";
import { entityView } from "./entity.js";
import { finder } from "./finder.js";

export async function lookupPage(root, parameters, signal, jobs, job) {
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
    const why = ({ source, target }) =>
      h("button.quiet.inline", { onclick: () => go(iri, source.iri === iri ? target.iri : source.iri) }, "Why?");
    const none = "The rule pairs it with nothing. To see why, find the other record under “Compare it with”.";
    const pairs = found.pairs.length ? pairsTable(found.pairs, [iri], why) : h("p.padded.muted", none);
    const entity = entityView(graph, found, { onchange: draw, onopen: go });
    return [entity, h("section.card", h("header", h("h2", "Its pairs")), pairs)];
  }

  async function pairView() {
    const why = await get("workbench/why", { graph, source: iri, target: other }, signal);
    const { pair } = await get("workbench/rivals", { graph, source: why.source, target: why.target }, signal);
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
    const back = h("button.quiet", { onclick: () => go(iri) }, "Back to the record");
    const footer = h("footer", !setup.readOnly && buttons, h("span.grow"), back);
    return [
      h("section.card", h("header", h("h2.grow", title), scoreView(why), stateBadge(pair)), whyView(why)),
      h("section.card.rounded", comparisonView(pair, values, graph), footer),
    ];
  }

  const find = finder(graph, "Find a record", search, go, signal);
  const findOther = finder(graph, "Compare it with", "", (chosen) => go(iri, chosen), signal);
  const second = h("section", findOther.element);
  const side = h("aside.side", h("section", find.element), second);
  fill(root, h("div.with-side.finders", side, h("div.stack", jobHeading(jobs, job, "lookup"), trouble, main)));
  await draw();
}

function intro() {
  const text =
    "Find it by any value. You see what it is linked to, and can ask why it is not linked to another record.";
  return h("div.card", empty("search", "Look up any record", text));
}
