// Learning a rule: its progress, and its questions about pairs.

import { posting } from "../api.js";
import { fill, h } from "../dom.js";
import { keyButton, listenForKeys } from "../keys.js";
import { warning } from "../notices.js";
import { comparisonView, getValues } from "../review/comparison.js";
import { reviewer } from "../review/verdicts.js";
import { isUnderWay, work } from "../work.js";

const OVERRULED = "Your last question had been answered otherwise in another window. That answer stands.";

const taskName = (draft) => `learning ${draft.source} ${draft.target}`;

export const isLearning = (draft) => isUnderWay(taskName(draft));

/** Gives the rule and the learner's words on it, or a job's `text`. The server keeps each answer at once. */
export async function learn(draft, root, signal) {
  const [holder, card] = [h("div.late"), h("div")];
  fill(root, h("div.stack.narrow", h("h1", "Learning the rule"), h("section.card.rounded.question", holder, card)));
  listenForKeys(card, signal);

  async function onquestion(question) {
    const values = await getValues(question, draft.counterparts, signal);
    return new Promise((resolve, reject) => {
      /** The question stays in sight until the next one comes, but takes no second answer. */
      const once = (action) => () => {
        if (card.inert) return;
        card.inert = card.ariaBusy = true;
        action();
      };
      const give = (answer) => once(() => resolve(answer));
      const back = once(() => reject(Object.assign(new Error(), { back: true })));
      card.inert = card.ariaBusy = false;
      fill(holder);
      fill(
        card,
        h(
          "header",
          h("h2", "Are these the same?"),
          h("span.muted.grow", { role: "status" }, `Question ${question.asked + 1} of up to ${question.most}`),
          h("button.quiet", { onclick: give("enough") }, "Enough, show the rule"),
        ),
        h(
          "header",
          keyButton("button.primary", "check", "Yes", "Y", give(true)),
          keyButton("button.danger", "cross", "No", "N", give(false)),
          keyButton("button", null, "Cannot tell", "S", give(null)),
          question.own > 0 && keyButton("button.quiet", "undo", "Back", "U", back),
        ),
        question.overruled && h("div.notices", warning(OVERRULED)),
        comparisonView(question, values),
      );
    });
  }

  const [on, ignore] = [draft.on, draft.ignore].map((text) => text.match(/[^,\s]([^,]*[^,\s])?/g) ?? []);
  const request = { source: draft.source, target: draft.target, on, ignore, graph: draft.savedAs?.[0] ?? "", reviewer };
  const settings = { holder, label: "Learning", signal, name: taskName(draft), onquestion };
  for (let back = false; ;) {
    const resumed = isLearning(draft);
    try {
      return await work(resumed ? null : "workbench/learn", posting({ ...request, back }), settings);
    } catch (error) {
      // If the server has dropped the work, or after a step back, the kept answers bring the learner to where it was.
      back = Boolean(error.back);
      if (!(back || error.status === 404)) throw error;
    }
  }
}
