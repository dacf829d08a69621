// Accept or reject all waiting pairs in a range of scores.

import { newestOnly, post } from "../api.js";
import { openDialog } from "../dialog.js";
import { debounced, field, fill, h } from "../dom.js";
import { failure } from "../notices.js";
import { counted, number, score } from "../words.js";
import { pairsTable } from "./pairs.js";

/** It starts at the score of the pair that is shown. `ondecide` gets the time by which the decisions are undone. */
export function rangeDialog(graph, pair, ondecide) {
  const bound = (value) => h("input", { type: "number", step: "any", value, oninput: changed });
  const [low, high, found] = [bound(score(pair?.score ?? null)), bound(""), h("div.stack")];
  [low.placeholder, high.placeholder] = ["the lowest", "the highest"];
  const read = (input, otherwise) => (input.value === "" ? otherwise : input.valueAsNumber);
  const range = () => ({ graph, low: read(low, -Number.MAX_VALUE), high: read(high, Number.MAX_VALUE) });
  const decide = (decision) => async () => ondecide((await post("workbench/range", { ...range(), decision })).time);
  const content = [h("div.fields", field("From score", low), field("Up to score", high)), found];
  const actions = [
    ["button.primary", "Accept", decide("accept")],
    ["button.danger", "Reject", decide("reject")],
  ];
  const {
    buttons: [accept, reject],
    signal,
  } = openDialog("Decide a range of scores", content, actions, { wide: true });
  const newest = newestOnly(signal);
  const later = debounced(count);

  function changed() {
    newest();
    accept.disabled = reject.disabled = true;
    later();
  }

  async function count() {
    const request = newest();
    try {
      const { pairs, contested, examples } = await post("workbench/range", range(), request);
      fill(accept, `Accept ${counted(pairs - contested, "pair")}`);
      fill(reject, `Reject ${counted(pairs, "pair")}`);
      [accept.disabled, reject.disabled] = [pairs === contested, !pairs];
      const rivals =
        contested > 0 &&
        ` ${number(contested)} of them compete with another waiting pair, and are not accepted with the rest.`;
      fill(
        found,
        h(
          "p.muted",
          pairs
            ? "The best and the worst of the waiting pairs in this range. One Undo takes all back."
            : "No waiting pair has such a score.",
          rivals,
        ),
        pairs > 0 && h("div.card.rounded", pairsTable(examples, [])),
      );
    } catch (error) {
      if (!request.aborted) fill(found, failure(error));
    }
  }
  changed();
}
