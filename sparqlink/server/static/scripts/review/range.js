// Accept or reject all waiting pairs in a range of scores.

import { newestOnly, post } from "../api.js";
import { openDialog } from "../dialog.js";
import { debounced, field, fill, h } from "../dom.js";
import { failure } from "../notices.js";
import { counted, number, score } from "../words.js";
import { pairsTable } from "./pairs.js";
import { sendVerdicts } from "./verdicts.js";

/** It starts at the score of the pair that is shown. `ondecide` gets the server's report. */
export function rangeDialog({ graph, search }, pair, ondecide) {
  let version;
  // Only a button decides.
  const onkeydown = (event) => void (event.key === "Enter" && event.preventDefault());
  const bound = (value) => h("input", { type: "number", step: "any", value, oninput: changed, onkeydown });
  const [low, high, found] = [bound(score(pair?.score ?? null)), bound(""), h("div.stack")];
  [low.placeholder, high.placeholder] = ["the lowest", "the highest"];
  const read = (input, otherwise) => (input.value === "" ? otherwise : input.valueAsNumber);
  const range = () => ({ graph, search, low: read(low, -Number.MAX_VALUE), high: read(high, Number.MAX_VALUE) });
  const decide = (decision) => (holder) =>
    sendVerdicts("workbench/range/decide", { ...range(), decision, version }, { holder }).then(ondecide, (error) => {
      changed();
      throw error;
    });
  const content = [
    h("div.fields", field("From score", low), field("Up to score", high)),
    search && h("p", `Only the pairs that the search “${search}” finds.`),
    found,
  ];
  const actions = [
    ["button.primary", "Accept", decide("accept")],
    ["button.danger", "Reject", decide("reject")],
  ];
  const { buttons, signal } = openDialog("Decide a range of scores", content, actions, { wide: true });
  const [accept, reject] = buttons;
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
      const listed = await post("workbench/range", range(), request);
      const { pairs, contested, examples } = listed;
      version = listed.version;
      fill(accept, `Accept ${counted(pairs - contested, "pair")}`);
      fill(reject, `Reject ${counted(pairs, "pair")}`);
      [accept.disabled, reject.disabled] = [pairs === contested, !pairs];
      const rivals =
        contested > 0 &&
        ` ${number(contested)} of them compete with another waiting pair, and are not accepted with the rest.`;
      const shown = h(
        "p.muted",
        "The best and the worst of the waiting pairs in this range. One Undo takes all back.",
        rivals,
      );
      fill(
        found,
        pairs ? [shown, h("div.card.rounded", pairsTable(examples, []))] : "No waiting pair has such a score.",
      );
    } catch (error) {
      if (!request.aborted) fill(found, failure(error));
    }
  }
  changed();
}
