// The parts of the Review page around the pair itself.

import { h, table } from "../dom.js";
import { icon } from "../icons.js";
import { empty } from "../notices.js";
import { setup } from "../setup.js";
import { counted, place, relative } from "../words.js";
import { ends, nameView, pairsTable, stateBadge } from "./pairs.js";

export function nothingHere({ graph, accept, links }, { view, search }) {
  const link = (label, page, more) => h("a.button", { href: place(page, { graph, ...more }) }, label);
  if (search) {
    const text = "The record may be in another list, or in no pair at all.";
    return empty(
      "search",
      "No pair in this list holds those words",
      text,
      link("Look it up in the data", "lookup", { search }),
    );
  }
  if (view === "links") return empty("search", "No links", "The rule has linked nothing.");
  if (view !== "review") return empty("check", "No such decisions", "What you accept or reject outlives every run.");
  const text =
    accept === null
      ? "The job accepts every link. To have lower scores wait here, set “Review below score” in its rule."
      : `Pairs that score below ${accept} appear here. Decisions outlive every later run.`;
  const next = links > 0 && link("Check the weakest links", "review", { view: "links" });
  return empty("check", "Nothing waits for review", text, next);
}

export function rivalsView(graph, pair, others) {
  const open = ({ source, target }) =>
    h("a", { href: place("lookup", { graph, iri: source.iri, other: target.iri }) }, "Compare");
  const none = h("p.padded.muted", "The rule pairs neither of them with anything else.");
  const content = others.length ? pairsTable(others, Object.values(ends(pair)), open) : none;
  return [h("header", h("h2", "Other pairs of these two")), content];
}

export function decisionsView(latest, onundo) {
  const row = (made) => [
    made.pairs > 1 ? h("span.badge", "Decided") : stateBadge(made),
    made.pairs > 1 ? `${counted(made.pairs, "pair")} at once` : [nameView(made.source), " ↔ ", nameView(made.target)],
    h("span.muted", relative(made.time)),
    !setup.readOnly && h("button.quiet.inline", { onclick: () => onundo(made) }, icon("undo"), "Take back"),
  ];
  const list = table(["Decision", "Pair", "When", "#"], latest.map(row));
  return h("section.card", h("header", h("h2", "Latest decisions")), list);
}
