// Apply the decisions of a review file that was filled in a spreadsheet.

import { withParameters } from "../api.js";
import { openDialog } from "../dialog.js";
import { field, fill, h } from "../dom.js";
import { failure, warning } from "../notices.js";
import { counted, number } from "../words.js";
import { work } from "../work.js";
import { pairsTable } from "./pairs.js";
import { sendVerdicts } from "./verdicts.js";

/** `ondecide` gets the server's report. */
export function uploadDialog(graph, ondecide) {
  const [input, found] = [h("input", { type: "file", accept: ".xlsx,.csv,.tsv", onchange: read }), h("div.stack")];
  let verdicts;

  async function read() {
    apply.disabled = true;
    if (!input.files.length) return fill(found);
    input.disabled = true;
    try {
      const request = { method: "POST", body: input.files[0] };
      const settings = { holder: found, label: "Reading the file", signal };
      const file = await work(withParameters("workbench/decide/file", { graph }), request, settings);
      const accepted = (verdicts = file.new).filter(([, , decision]) => decision === "accept").length;
      const counts = `this accepts ${number(accepted)} and rejects ${number(verdicts.length - accepted)}`;
      const opposed = file.opposed > 0 && [
        warning(`Decided otherwise meanwhile, and left as they are: ${counted(file.opposed, "pair")}.`),
        h("div.card.rounded", pairsTable(file.examples, [])),
      ];
      fill(found, h("p", `Of ${counted(file.rows, "filled row")}, ${counts}. One Undo takes all back.`), opposed);
      apply.disabled = !verdicts.length;
    } catch (error) {
      fill(found, failure(error));
    }
    input.disabled = false;
  }

  const decide = (holder) => sendVerdicts("workbench/decide", { graph, verdicts }, { holder }).then(ondecide);
  const content = [
    h("p.muted", "Download “Pairs to review”, and fill its column “decision”."),
    field("Review file", input),
    found,
  ];
  const { buttons, signal } = openDialog("Upload decisions", content, [["button.primary", "Apply", decide]], {
    wide: true,
  });
  const [apply] = buttons;
  apply.disabled = true;
}
