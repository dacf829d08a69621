// Sending decisions. The server says beforehand which other links would go, and afterwards what it did.

import { post } from "../api.js";
import { openDialog } from "../dialog.js";
import { h } from "../dom.js";
import { counted } from "../words.js";
import { pairsTable } from "./pairs.js";

/** The server keeps the steps to undo under this name, which lasts as long as the tab. */
export const reviewer = (sessionStorage.reviewer ??= crypto.getRandomValues(new Uint32Array(3)).join("-"));

/** Gives the server's report, or null if the person would rather keep the links that would go. */
export async function sendVerdicts(path, request) {
  const answer = await post(path, { ...request, reviewer });
  if (!answer.displaced) return answer;
  const confirmed = await new Promise((resolve) => {
    const content = [
      h("p", `Accepting removes ${counted(answer.count, "other link")}.`),
      h("div.card.rounded", pairsTable(answer.displaced, [])),
    ];
    const actions = [["button.primary", "Accept anyway", () => resolve(answer.digest)]];
    openDialog("Replace a link?", content, actions, { wide: true }).signal.onabort = () => resolve(null);
  });
  return confirmed && sendVerdicts(path, { ...request, confirmed });
}

/** A null `decision` takes the pair's decision back. */
export const decide = (graph, pair, decision) =>
  sendVerdicts("workbench/decide", { graph, verdicts: [[pair.source.iri, pair.target.iri, decision, pair.time]] });

export const reportWords = (report) =>
  report &&
  `${counted(report.pairs, "decision")} changed: ${counted(report.added, "link")} added, ${report.removed} removed`;
