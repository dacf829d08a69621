// From the draft to a saved job, and back.

import { get, newestOnly, post } from "../api.js";
import { openDialog } from "../dialog.js";
import { field, fill, h } from "../dom.js";
import { scheduleFields } from "../jobs/schedule.js";
import { failure, warning } from "../notices.js";
import { counted, place } from "../words.js";
import { Draft } from "./draft.js";

/** Open the builder with the form of a saved job. */
export async function editRule(saved) {
  const { source, target } = saved;
  const draft = await Draft.open(source, target);
  async function open() {
    await Object.assign(draft, saved, { unsaved: false }).keep();
    location.hash = place("builder", { source, target });
  }
  if (!draft.unsaved) return open();
  const text = "The builder holds a rule for these graphs that has not been saved. Answers to the learner are kept.";
  openDialog("Replace the unsaved rule?", h("p", text), [["button.danger", "Replace it", open]]);
}

export function saveDialog(draft) {
  const graph = h("input", { value: draft.graph, required: true, spellcheck: false, oninput: describe });
  const [schedule, note] = [scheduleFields({ schedule: "on change" }), h("div.stack")];
  /** The version of the rule that the graph has now, once the server has told it. */
  let replaces;

  async function look() {
    const [name, request] = [graph.value.trim(), newest()];
    const [version] = await Promise.all([get("workbench/job/version", { graph: name }, request), draft.countAnswers()]);
    const isOwn = name === draft.savedAs?.[0];
    const other = isOwn ? "This job's rule has been changed since it was opened here." : "Another job has this graph.";
    const overwrite = [
      warning(other),
      h("label.choice", h("input", { type: "checkbox", required: true }), "Overwrite its rule"),
    ];
    const usual = version
      ? "This changes the rule of the saved job, and keeps its decisions. Another graph makes a new job."
      : "This makes a new job, which keeps its links in this graph.";
    const answers = `Of ${counted(draft.answers, "answer")} to the learner, each yes or no becomes a decision.`;
    const isSafe = !version || (isOwn && version === draft.savedAs[1]);
    fill(note, isSafe ? h("p.muted.small", usual) : overwrite, draft.answers > 0 && h("p.muted.small", answers));
    schedule.element.hidden = Boolean(version);
    replaces = version;
  }

  function describe() {
    button.disabled = true;
    look().then(
      () => (button.disabled = false),
      (error) => error.name === "AbortError" || fill(note, failure(error)),
    );
  }

  async function save() {
    const request = { ...draft.request, ...(!replaces && schedule.read()), graph: graph.value.trim(), replaces, draft };
    const saved = await post("workbench/job/save", request).catch((error) => {
      describe();
      throw error;
    });
    Object.assign(draft, { graph: saved.graph, savedAs: [saved.graph, saved.version], unsaved: false });
    await draft.keep().catch(() => {}); // another window's draft stays, and this one is safe in the job
    location.hash = place("jobs", { graph: saved.graph });
  }

  const content = [field("Graph for the links", graph), note, schedule.element];
  const { buttons, signal } = openDialog("Save the rule as a job", content, [["button.primary", "Save", save]]);
  const [[button], newest] = [buttons, newestOnly(signal)];
  describe();
}
