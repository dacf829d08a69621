// The links that the draft would give, asked for again a moment after each change.

import { newestOnly, posting } from "../api.js";
import { histogram } from "../charts.js";
import { fill, h, table } from "../dom.js";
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
        this.#show(
          this.#view(await (await work("workbench/preview", posting(request), settings)).json(), request.accept),
        );
      } catch (error) {
        if (!signal.aborted)
          this.#show(
            h(
              "div.stack.notices",
              failure(
                error,
                error.cancelled && h("button", { onclick: () => this.update({ request }) }, "Find the links"),
              ),
            ),
          );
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
      (accept !== null || answer.review > 0) && `, ${number(answer.review)} to review`,
    );
    return [
      h("header", counts, ends, h("button", { onclick: () => openQuery(answer.query) }, "Open as a query")),
      h("div.stack.notices", warnings(answer.warnings)),
      answer.weakest.length
        ? [histogram(answer.scores, accept), links]
        : empty("search", "No links", "Lower the score to link from, or compare fewer properties."),
    ];
  }
}

function resource({ iri, name, values }) {
  return h(
    "div",
    { title: iri },
    h("span.literal", name),
    values.length > 0 && h("p.muted.small.clipped", values.join(" · ")),
  );
}
