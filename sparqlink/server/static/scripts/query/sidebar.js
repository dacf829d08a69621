// Examples and graphs. Each entry is a query to run.

import { h } from "../dom.js";
import { counted, graphName } from "../words.js";

export function sidebar({ examples, graphs }, onchoose) {
  function entry({ title, about, query }) {
    const properties = { onclick: () => onchoose(query), title: `${title}\n${about}` };
    return h("button.entry", properties, h("span.clipped", title), h("span.clipped.muted.small", about));
  }
  const size = ({ triples, more, links }) => `${more ? "over " : ""}${counted(triples, links ? "link" : "triple")}`;
  const listed = graphs.map((graph) =>
    entry({ title: graphName(graph.iri), about: size(graph), query: browse(graph.iri) }),
  );
  return [
    h("section", h("h2", "Examples"), examples.map(entry)),
    h("section", h("h2", "Graphs"), graphs.length ? listed : h("p.muted.small", "None yet.")),
  ];
}

function browse(graph) {
  const pattern = graph ? `GRAPH <${graph}> { ?subject ?property ?value }` : "?subject ?property ?value";
  return `SELECT ?subject ?property ?value WHERE {\n  ${pattern}\n}\nLIMIT 200`;
}
