// Actions with a dry run. The server says what would change, and does it once the person has agreed to just that.

import { post, posting } from "./api.js";
import { openDialog } from "./dialog.js";
import { fill, h } from "./dom.js";
import { failure, remark, warning } from "./notices.js";
import { pairsTable } from "./review/pairs.js";
import { work } from "./work.js";

const page = document.getElementById("report");

/** Gives the `changes` that were made, or null if the person declines. What is not `quick` runs as a task. */
export async function perform(path, request, settings) {
  const { title, label, quick, holder = page } = settings;
  const answer = await (quick ? post(path, request) : work(path, posting(request), { holder, label: "Working" }));
  if (!answer.confirm) return answer;
  const choice = h("input", { type: "checkbox" });
  const changes = answer.changes.map((change) => h("li", change));
  const content = [
    request.confirmed && warning("Something has changed meanwhile, so nothing was done yet."),
    h("div", h("p.muted", "This will be the result:"), h("ul", changes)),
    answer.pairs?.length > 0 && h("div.card.rounded", pairsTable(answer.pairs, [])),
    answer.choice && h("label.choice", choice, answer.choice),
  ];
  const agreed = await new Promise((resolve) => {
    const actions = [["button.danger", label, () => resolve(true)]];
    openDialog(title, content, actions, { wide: Boolean(answer.pairs) }).signal.onabort = () => resolve(false);
  });
  return agreed ? perform(path, { ...request, confirmed: answer.confirm, chosen: choice.checked }, settings) : null;
}

/** The same, with what was done or what went wrong at the top of the page. */
export async function performAndReport(...request) {
  const report = await perform(...request).catch((error) => fill(page, failure(error)));
  if (report) fill(page, remark(`Done: ${report.changes.join("; ")}.`));
  return report;
}
