// The links that the draft would give, asked for again a moment after each change.

import { newestOnly, posting } from "../api.js";
import { histogram } from "../charts.js";
import { fill, h, table, tabs } from "../dom.js";
import { empty, failure, warnings } from "../notices.js";
import { openQuery } from "../query/page.js";
import { counted, number, score } from "../words.js";
import { work } from "../work.js";

const PAUSE = 250;

export class Preview {
  #end = "weakest";
  #progress = h("div.late");
  #newest;
  #timer;
  #content = h("div");
  element = h("section.card.preview", { "aria-label": "Preview" }, this.#progress, this.#content);

  constructor(signal) {
    this.#newest = newestOnly(signal);
  }

  clear() {
    this.#cancel();
    this.#show(empty("sliders", "The links appear here", "Choose at least one pair of properties to compare."));
  }

  update({ request }) {
    if (!request.rule.comparisons.length) return this.clear();
    const signal = this.#cancel();
    if (this.#content.querySelector("header")) this.#content.ariaBusy = "true";
    else fill(this.#content);
    this.#timer = setTimeout(async () => {
      try {
        const settings = { holder: this.#progress, label: "Finding the links", signal };
        this.#view(await work("workbench/preview", posting(request), settings), request.accept);
      } catch (error) {
        const again = error.cancelled && h("button", { onclick: () => this.update({ request }) }, "Find the links");
        if (!signal.aborted) this.#show(h("div.stack.notices", failure(error, again)));
      }
    }, PAUSE);
  }

  #cancel() {
    clearTimeout(this.#timer);
    return this.#newest();
  }

  #show(content) {
    this.#content.ariaBusy = "false";
    fill(this.#content, content);
  }

  #view(answer, accept) {
    const showEnd = (end) => {
      this.#end = end;
      this.#view(answer, accept);
    };
    const ends = tabs({ weakest: "Weakest", strongest: "Strongest" }, this.#end, showEnd);
    const rows = answer[this.#end].map((link) => [score(link.score), resource(link.source), resource(link.target)]);
    const waiting = (accept !== null || answer.review > 0) && `, ${number(answer.review)} to review`;
    const counts = h("h2.grow", { role: "status" }, counted(answer.links, "link"), waiting);
    this.#show([
      h("header", counts, ends, h("button", { onclick: () => openQuery(answer.query) }, "Open as a query")),
      h("div.stack.notices", warnings(answer.warnings)),
      rows.length
        ? [histogram(answer.scores, accept), table(["#Score", "Source", "Target"], rows)]
        : empty("search", "No links", "Lower the score to link from, or compare fewer properties."),
    ]);
  }
}

const resource = ({ iri, name, values }) =>
  h("div", { title: iri }, h("span.literal", name), h("p.muted.small.clipped", values.join(" · ")));
