// A search box over a job's data, with its hits.

import { get, newestOnly } from "../api.js";
import { debounced, fill, h } from "../dom.js";
import { failure } from "../notices.js";
import { localName, recordId } from "../words.js";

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

  function entry({ iri, name, graph: home }) {
    const title = `${name}\n${iri}`;
    return h(
      "button.entry",
      { value: iri, title, onclick: () => onchoose(iri) },
      h("span.clipped", name),
      h("span.clipped.muted.small", [localName(home), recordId(iri)].filter(Boolean).join(" · ")),
    );
  }

  async function search() {
    const [request, text] = [newest(), input.value.trim()];
    list.ariaBusy = true;
    try {
      const { hits, more } = await get("workbench/search", { graph, text }, request);
      fill(
        list,
        hits.map(entry),
        text &&
          (more || !hits.length) &&
          h("p.muted.small", more ? "There are more: add a word." : "Nothing holds those words."),
      );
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
