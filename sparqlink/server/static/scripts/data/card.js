// One file as the store would hold it, with the controls that correct how it is read.

import { newestOnly, posting } from "../api.js";
import { field, fill, h, select, table } from "../dom.js";
import { icon } from "../icons.js";
import { failure, remark, warning } from "../notices.js";
import { termView } from "../query/results.js";
import { counted, FORMATS } from "../words.js";
import { isUnderWay, work } from "../work.js";
import { optionFields } from "./options.js";
import { idFields, rowsView } from "./rows.js";

export function fileCard(file, { signal, onload, ondismiss }) {
  const { name, replaces = "" } = file;
  const inPlace = Boolean(replaces || file.loaded);
  const options = structuredClone(file.options ?? {});
  const [summary, notices] = [h("span.muted.grow"), h("div.stack.notices")];
  const [choices, status, rows] = [h("div.contents"), h("div"), h("div")];
  const newest = newestOnly(signal);
  const graph = h("input", { value: file.graph, spellcheck: false, disabled: inPlace, onchange: () => preview(true) });
  const request = () => posting({ name, graph: (file.graph = graph.value.trim()), options, replaces });
  const loading = `loading ${name}`;

  /** The preview that is under way. It gives true if it has nothing new to warn of. */
  let reading;

  function set(option, value, typed) {
    if (value === undefined) delete options[option];
    else options[option] = value;
    preview(typed);
  }

  /** A text field reports its change as the next click begins, and a disabled button would lose that click. */
  function preview(typed) {
    const alarms = () => [...notices.querySelectorAll(".warning")].map((each) => each.textContent).join();
    const known = alarms();
    accept.disabled = typed !== true;
    const own = (reading = read().then((sound) => {
      if (reading === own) reading = null;
      return sound && alarms() === known;
    }));
  }

  async function read() {
    const wanted = newest();
    rows.ariaBusy = true;
    try {
      const settings = { holder: status, label: `Reading ${name}`, signal: wanted };
      draw(await work("workbench/files/preview", request(), settings));
      accept.disabled = rows.ariaBusy = false;
      return true;
    } catch (error) {
      if (wanted.aborted) return;
      accept.disabled = true;
      const startAgain = () => {
        for (const option of ["id", "types"]) delete options[option];
        preview();
      };
      const corrected = "id" in options || "types" in options;
      const action = error.cancelled
        ? h("button", { onclick: preview }, "Read it")
        : corrected && h("button", { onclick: startAgain }, "Reset the id and types");
      fill(notices, failure(error, action));
      more.open ||= !rows.firstChild && !error.cancelled;
    }
    rows.ariaBusy = false;
  }

  async function load(path) {
    accept.disabled = controls.inert = rows.inert = true;
    try {
      await work(path, request(), { holder: status, label: `Loading ${name}`, signal, name: loading });
      return await onload();
    } catch (error) {
      fill(notices, failure(error));
    }
    accept.disabled = controls.inert = rows.inert = false;
  }

  function draw(found) {
    const size = found.columns
      ? [counted(found.resources, "record"), counted(found.columns.length, "column")]
      : [counted(found.triples, "triple")];
    const other = replaces && !name.endsWith(replaces) && `replaces ${replaces}`;
    fill(summary, [FORMATS[found.format], ...size, other].filter(Boolean).join(" · "));
    const elsewhere = found.graphs.some((each) => each !== file.graph);
    fill(
      notices,
      inPlace && found.lost.map((text) => warning(`This will be the result: ${text}.`)),
      elsewhere && remark(`The file names its own graphs: ${found.graphs.join(", ")}`),
      found.notes
        .filter(([note]) => !/^the first column, .* gives the ids/.test(note))
        .map(([note, warns]) => (warns ? warning : remark)(note)),
    );
    const sheets = found.sheets?.map((sheet) => [sheet, sheet]) ?? [];
    const sheet = select(sheets, found.sheet, (sheet) => set("sheet", sheet));
    fill(choices, sheets.length > 1 && field("Sheet to read", sheet), found.columns && idFields(found, set));
    const focused = rows.contains(document.activeElement) && document.activeElement.ariaLabel;
    const left = rows.firstChild?.scrollLeft ?? 0;
    const statements = found.statements?.map((terms) => terms.map((term) => termView(term)));
    const reading = { graph: file.graph, types: options.types };
    fill(rows, statements ? table(["Subject", "Property", "Value"], statements) : rowsView(found, reading, set));
    rows.firstChild.scrollLeft = left;
    [...rows.querySelectorAll("select")].find((each) => each.ariaLabel === focused)?.focus();
  }

  const accept = h(
    "button.primary",
    { onclick: async () => (!reading || (await reading)) && !rows.inert && load("workbench/files/load") },
    icon("check"),
    replaces ? "Replace the data" : inPlace ? "Load it again" : "Add to the store",
  );
  const more = h(
    "details.wide",
    h("summary.muted.small", "More reading options"),
    h("div.options", optionFields(options, set)),
  );
  const controls = h("div.padded.options", field("Graph", graph), choices, more);
  const heading = h(
    "header",
    icon("file"),
    h("h2", name),
    summary,
    h("button.quiet", { onclick: ondismiss }, file.loaded ? "Close" : "Discard"),
    accept,
  );
  if (isUnderWay(loading)) load(null).then(() => status.isConnected && preview());
  else preview();
  return h("section.card.file", { "aria-label": name }, heading, controls, status, notices, rows);
}
