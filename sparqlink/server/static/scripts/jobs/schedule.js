// When a job runs: the controls for it, and the same in words.

import { field, h, select } from "../dom.js";

const USUAL = {
  "on change": "Whenever its data changes",
  "every 1h": "Every hour",
  "0 2 * * *": "Every night at 2:00",
  "0 6 * * 1": "Every Monday at 6:00",
  "on request": "Only on request",
};
const [NONE, OTHER] = ["", "other"];

const isCron = (schedule) => Boolean(schedule) && !/^(on|every) /i.test(schedule);

export function scheduleWords({ schedule, timezone }) {
  if (!schedule) return "no schedule";
  const words = USUAL[schedule]?.replace(/^./, (letter) => letter.toLowerCase()) ?? schedule;
  return isCron(schedule) ? `${words} (${timezone ?? "UTC"})` : words;
}

/** `read` gives the job's keys. */
export function scheduleFields({ schedule, timezone }) {
  const choices = [...Object.entries(USUAL), [NONE, "When the server starts"], [OTHER, "At other times…"]];
  const kind = select(choices, !schedule ? NONE : Object.hasOwn(USUAL, schedule) ? schedule : OTHER, draw);
  const own = h("input", {
    value: kind.value === OTHER ? schedule : "",
    placeholder: "every 15m, or cron: 30 7 * * 1-5",
    oninput: draw,
  });
  const local = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const zone = h("input", { value: timezone ?? (isCron(schedule) ? "UTC" : local), spellcheck: false });
  const [ownField, zoneField] = [field("Times", own), field("Time zone", zone)];
  const text = () => (kind.value === OTHER ? own.value.trim() : kind.value);
  function draw() {
    own.required = kind.value === OTHER;
    [ownField.hidden, zoneField.hidden] = [!own.required, !isCron(text())];
  }
  draw();
  const read = () => ({ schedule: text() || null, timezone: (isCron(text()) && zone.value.trim()) || null });
  return { element: h("div.stack", field("Run it", kind), ownField, zoneField), read };
}
