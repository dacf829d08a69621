// The histogram of scores, and the links that each run added and removed.

import { h } from "./dom.js";
import { counted, moment, number } from "./words.js";

const percent = (share) => `${100 * share}%`;

/** A short bar for a share from 0 to 1. */
export const strengthView = (share, title = "") =>
  h("div.strength", { title }, h("div", { style: { width: percent(share) } }));

export function histogram({ edges, counts }, accept) {
  const top = ceiling(Math.max(...counts));
  const width = edges[1] - edges[0];
  // The accept line stays in view even where no score is near it.
  const [low, high] = [Math.min(edges[0], accept ?? Infinity), Math.max(edges.at(-1), accept ?? -Infinity)];
  const at = (score) => percent((score - low) / (high - low));
  const slots = counts.map((count, index) => {
    const below = accept !== null && edges[index] + width / 2 < accept;
    const bar =
      count > 0 && h(`div.bar${below ? ".caution" : ""}`, { style: { bottom: 0, height: percent(count / top) } });
    const style = { position: "absolute", insetBlock: 0, left: at(edges[index]), width: percent(width / (high - low)) };
    return h("div.slot", { style, title: `${edges[index]} to ${edges[index + 1]}: ${counted(count, "pair")}` }, bar);
  });
  const line = accept !== null && h("div.threshold", { style: { left: at(accept) } }, h("span", `accept ${accept}`));
  const ticks = roundValues(low, high).map((value) => h("span.tick", { style: { left: at(value) } }, String(value)));
  const total = counts.reduce((sum, count) => sum + count);
  return chart(
    `${counted(total, "score")} from ${edges[0]} to ${edges.at(-1)}`,
    [top, top / 2, 0].map(number),
    [slots, line],
    ticks,
  );
}

/** `runs` are oldest first. */
export function changes(runs) {
  const top = ceiling(Math.max(...runs.flatMap((run) => [run.added, run.removed])));
  const bar = (selector, count, side) =>
    count > 0 && h(selector, { style: { [side]: "50%", height: percent(count / top / 2) } });
  const slots = runs.map((run) => {
    const title = `${moment(run.started)}: ${run.error ? "failed" : `${number(run.added)} added, ${number(run.removed)} removed`}`;
    return h(
      `div.slot${run.error ? ".failed" : ""}`,
      { title },
      bar("div.bar", run.added, "bottom"),
      bar("div.bar.removed", run.removed, "top"),
    );
  });
  const ticks = [...new Set([runs[0], runs.at(-1)])].map((run) => h("span", moment(run.started)));
  return chart(
    `Links added and removed in ${counted(runs.length, "run")}`,
    [`+${number(top)}`, "0", `−${number(top)}`],
    slots,
    ticks,
  );
}

function chart(label, scale, plot, ticks) {
  const marks = scale.map((value) => h("span", value));
  const parts = [h("div.scale", marks), h("div.plot", plot), h("div.ticks", ticks)];
  return h("div.chart", { role: "img", "aria-label": label }, parts);
}

/** The round, even number at which a scale ends. */
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return [1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10].map((step) => step * power).find((top) => top >= value && top % 2 === 0);
}

function roundValues(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => (high - low) / size <= 6.001);
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, index) => Number(((first + index) * step).toPrecision(10)));
}
