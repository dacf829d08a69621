// The choice of what to link: a source and a target, or several sources.

import { field, h, select, tabs } from "../dom.js";

/** For several sources, `source` lists them with spaces between and `target` is empty, as the server has it. */
export function sourcesView(graphs, [source, target], onchoose) {
  const ticked = source.split(" ");
  const options = graphs.map((graph) => [graph, graph]);
  const sources = select(options, source, (graph) => onchoose([graph, target]));
  const targets = select(options, target, (graph) => onchoose([source, graph]));
  function box(graph) {
    const checked = ticked.includes(graph);
    const others = graphs.filter((each) => (each === graph ? !checked : ticked.includes(each)));
    const onchange = () => onchoose([others.join(" "), ""]);
    return h("label.choice", h("input", { type: "checkbox", checked, disabled: others.length < 2, onchange }), graph);
  }
  const ways = { two: "Source and target", several: "Several sources" };
  const chooseWay = (way) => onchoose(way === "two" ? graphs.slice(0, 2) : [graphs.slice(0, 3).join(" "), ""]);
  const about = h("p.muted.small", "Records of one thing become one entity, within each source and across them.");
  return [
    graphs.length > 1 && h("div.wide", tabs(ways, target ? "two" : "several", chooseWay)),
    target ? [field("Source graph", sources), field("Target graph", targets)] : h("div.wide", graphs.map(box), about),
  ];
}
