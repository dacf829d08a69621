// Change a saved job's rule, file or schedule, or retire a job.

import { get, post } from "../api.js";
import { editRule } from "../builder/saving.js";
import { performAndReport } from "../confirming.js";
import { openDialog } from "../dialog.js";
import { h } from "../dom.js";
import { icon } from "../icons.js";
import { failure } from "../notices.js";
import { place } from "../words.js";
import { scheduleFields } from "./schedule.js";

const showAgain = () => dispatchEvent(new HashChangeEvent("hashchange"));

/** `current` gives the job's status. A job from the server's command line belongs to its operator, and has no buttons. */
export function editButtons(current, file) {
  const button = (iconName, label, open) =>
    h("button.quiet", { onclick: () => open(current()) }, icon(iconName), label);
  return [
    file.saved && [button("edit", "Edit", editDialog), button("clock", "Schedule", scheduleDialog)],
    (file.saved === undefined || file.saved) && button("cross", "Retire", retire),
  ];
}

async function editDialog({ graph }) {
  const [file, draft] = await Promise.all(
    ["api/jobs/file", "workbench/job/draft"].map((path) => get(path, { graph })),
  ).catch((error) => [{ error }]);
  if (file.error) return openDialog("Edit the job", failure(file.error), []);
  const about = "This is the job's file. Its decisions outlive any change of the rule. Another graph makes a new job.";
  textDialog(about, file.text, { graph }, draft ? [["button", "Open in the rule builder", () => editRule(draft)]] : []);
}

/** The text is `from` a saved job's `graph`, or else from a `draft` of the builder, and then becomes a new job. */
export function textDialog(about, seen, from, actions = []) {
  const text = h("textarea", { value: seen, rows: 22, spellcheck: false, "aria-label": "The job's file" });
  text.setSelectionRange(0, 0);
  async function save() {
    history.pushState(null, "", place("jobs", await post("workbench/job/text", { ...from, text: text.value, seen })));
    showAgain();
  }
  const buttons = [["button.primary", "Save and run", save], ...actions];
  openDialog("Edit the job", [h("p.muted", about), text], buttons, { wide: true });
}

function scheduleDialog(job) {
  const fields = scheduleFields(job);
  const save = () =>
    post("workbench/job/schedule", { graph: job.graph, seen: [job.schedule, job.timezone], ...fields.read() }).then(
      showAgain,
    );
  openDialog("Schedule the job", fields.element, [["button.primary", "Save", save]]);
}

async function retire({ graph }) {
  if (await performAndReport("workbench/job/retire", { graph }, { title: "Retire the job?", label: "Retire" }))
    showAgain();
}
