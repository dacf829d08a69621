// Examples and graphs. Each entry is a query to run.

import { h } from "../dom.js";
import { counted, graphName } from "../words.js";

export function sidebar({ examples, graphs }, onchoose) {
  const entry = (title, about, query) =>
    h(
      "button.entry",
      { onclick: () => onchoose(query), title: `${title}\n${about}` },
      h("span.clipped", title),
      h("span.clipped.muted.small", about),
    );
  const size = ({ triples, more, links }) => `${more ? "over " : ""}${counted(triples, links ? "link" : "triple")}`;
  return [
    h(
      "section",
      h("h2", "Examples"),
      examples.map(({ title, about, query }) => entry(title, about, query)),
    ),
    h(
      "section",
      h("h2", "Graphs"),
      graphs.map((graph) => entry(graphName(graph.iri), size(graph), browse(graph.iri))),
      !graphs.length && h("p.muted.small", "None yet."),
    ),
  ];
}

function browse(graph) {
  const pattern = graph ? `GRAPH <${graph}> { ?subject ?property ?value }` : "?subject ?property ?value";
  return `SELECT ?subject ?property ?value WHERE {\n  ${pattern}\n}\nLIMIT 200`;
}
