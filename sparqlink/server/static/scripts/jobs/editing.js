// Change a saved job's rule, file or schedule, or retire a job.

import { get, post } from "../api.js";
import { editRule } from "../builder/saving.js";
import { openDialog } from "../dialog.js";
import { h } from "../dom.js";
import { icon } from "../icons.js";
import { failure } from "../notices.js";
import { counted, place } from "../words.js";
import { scheduleFields } from "./schedule.js";

const showAgain = () => dispatchEvent(new HashChangeEvent("hashchange"));

/** `current` gives the job's status. A job from the server's command line belongs to its operator, and has no buttons. */
export function editButtons(current, file) {
  const button = (iconName, label, open) =>
    h("button.quiet", { onclick: () => open(current()) }, icon(iconName), label);
  return [
    file.saved && [button("edit", "Edit", editDialog), button("clock", "Schedule", scheduleDialog)],
    (file.saved === undefined || file.saved) && button("cross", "Retire", retireDialog),
  ];
}

async function editDialog({ graph }) {
  const [file, draft] = await Promise.all(
    ["api/jobs/file", "workbench/job/draft"].map((path) => get(path, { graph })),
  ).catch((error) => [{ error }]);
  if (file.error) return openDialog("Edit the job", failure(file.error), []);
  const text = h("textarea", { value: file.text, rows: 22, spellcheck: false, "aria-label": "The job's file" });
  text.setSelectionRange(0, 0);
  async function save() {
    const saved = await post("workbench/job/text", { graph, text: text.value, seen: file.text });
    history.replaceState(null, "", place("jobs", saved));
    showAgain();
  }
  const actions = [["button.primary", "Save and run", save]];
  if (draft) actions.push(["button", "Open in the rule builder", () => editRule(draft)]);
  openDialog(
    "Edit the job",
    [
      h(
        "p.muted",
        "This is the job's file. Its decisions outlive any change of the rule. Another graph makes a new job.",
      ),
      text,
    ],
    actions,
    { wide: true },
  );
}

function scheduleDialog(job) {
  const fields = scheduleFields(job);
  const save = () =>
    post("workbench/job/schedule", { graph: job.graph, seen: [job.schedule, job.timezone], ...fields.read() }).then(
      showAgain,
    );
  openDialog("Schedule the job", fields.element, [["button.primary", "Save", save]]);
}

function retireDialog({ graph, links, decisions }) {
  const drop = h("input", { type: "checkbox" });
  const retire = () => post("api/jobs/retire", { graph, decisions: drop.checked ? "drop" : "keep" }).then(showAgain);
  const kept = decisions > 0 && [
    h("p", "Its decisions are kept, and apply again to a new job for the same graph."),
    h("label.row", drop, `Delete the ${counted(decisions, "decision")} too`),
  ];
  openDialog(
    "Retire the job?",
    [
      h("p", `It no longer runs, and its ${counted(links, "link")} and its history are deleted. Your data stays.`),
      kept,
    ],
    [["button.danger", "Retire", retire]],
  );
}
