// A search box over a job's data, with its hits.

import { get, newestOnly } from "../api.js";
import { debounced, fill, h } from "../dom.js";
import { failure } from "../notices.js";
import { recordPlace } from "../words.js";

export function finder(graph, label, text, onchoose, signal) {
  const newest = newestOnly(signal);
  const list = h("div.hits");
  const input = h("input", {
    type: "search",
    value: text ?? "",
    placeholder: "A name, a value or an id",
    "aria-label": label,
    oninput: debounced(search),
  });
  let chosen;

  function mark(iri) {
    chosen = iri;
    for (const entry of list.querySelectorAll(".entry")) entry.ariaCurrent = entry.value === iri;
  }

  function entry(hit) {
    const properties = { value: hit.iri, title: `${hit.name}\n${hit.iri}`, onclick: () => onchoose(hit.iri) };
    return h("button.entry", properties, h("span.clipped", hit.name), h("span.clipped.muted.small", recordPlace(hit)));
  }

  async function search() {
    const [request, text] = [newest(), input.value.trim()];
    list.ariaBusy = true;
    try {
      const { hits, more } = await get("workbench/search", { graph, text }, request);
      const remark = more ? "There are more: add a word." : text && !hits.length && "Nothing holds those words.";
      fill(list, hits.map(entry), h("p.muted.small", remark));
      mark(chosen);
    } catch (error) {
      if (request.aborted) return;
      fill(list, failure(error));
    }
    list.ariaBusy = false;
  }

  if (text) search();
  return { element: [h("h2", label), input, list], mark, text: () => input.value.trim() };
}
