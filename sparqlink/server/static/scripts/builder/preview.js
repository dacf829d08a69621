// The links that the draft would give, asked for again a moment after each change.

import { newestOnly, post } from "../api.js";
import { histogram } from "../charts.js";
import { fill, h, table } from "../dom.js";
import { empty, failure, waiting, warning } from "../notices.js";
import { openQuery } from "../query/page.js";
import { counted, number, score } from "../words.js";

const PAUSE = 250;

export class Preview {
  element = h("section.card.preview", { "aria-label": "Preview" });
  #end = "weakest";
  #newest;
  #timer;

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
    if (this.element.querySelector("header")) this.element.ariaBusy = "true";
    else fill(this.element, waiting("Finding the links…"));
    this.#timer = setTimeout(async () => {
      try {
        this.#show(this.#view(await post("workbench/preview", request, signal), request.accept));
      } catch (error) {
        if (!signal.aborted) this.#show(h("div.stack.notices", failure(error)));
      }
    }, PAUSE);
  }

  #cancel() {
    clearTimeout(this.#timer);
    return this.#newest();
  }

  #show(content) {
    this.element.ariaBusy = "false";
    fill(this.element, content);
  }

  #view(answer, accept) {
    const links = h("div");
    const ends = Object.entries({ weakest: "Weakest", strongest: "Strongest" }).map(([end, label]) =>
      h("button.quiet", { value: end, onclick: () => showEnd(end) }, label),
    );
    const showEnd = (end) => {
      this.#end = end;
      for (const button of ends) button.ariaPressed = button.value === end;
      fill(
        links,
        table(
          ["#Score", "Source", "Target"],
          answer[end].map((link) => [score(link.score), resource(link.source), resource(link.target)]),
        ),
      );
    };
    showEnd(this.#end);
    const counts = h(
      "h2.grow",
      { role: "status" },
      counted(answer.links, "link"),
      accept !== null && `, ${number(answer.review)} to review`,
    );
    return [
      h("header", counts, ends, h("button", { onclick: () => openQuery(answer.query) }, "Open as a query")),
      h("div.stack.notices", answer.warnings.map(warning)),
      answer.weakest.length
        ? [histogram(answer.scores, accept), links]
        : empty("search", "No links", "Lower the score to link from, or compare fewer properties."),
    ];
  }
}

function resource({ iri, values: [first, ...others] }) {
  return h(
    "div",
    { title: iri },
    h("span.literal", first || "–"),
    others.length > 0 && h("p.muted.small", others.map((value) => value || "–").join(" · ")),
  );
}
