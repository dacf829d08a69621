// One file as the store would hold it, with the controls that correct how it is read.

import { newestOnly, posting } from "../api.js";
import { forgetSuggestions } from "../builder/draft.js";
import { field, fill, h, select, table } from "../dom.js";
import { icon } from "../icons.js";
import { failure, remark, warning } from "../notices.js";
import { termView } from "../query/results.js";
import { counted, localName } from "../words.js";
import { isUnderWay, work } from "../work.js";

const TYPES = { text: "Text", number: "Number", date: "Date", boolean: "Yes or no", iri: "IRI" };
const FORMATS = {
  csv: "CSV",
  tsv: "TSV",
  xlsx: "Excel",
  parquet: "Parquet",
  json: "JSON records",
  jsonl: "JSON Lines",
  geojson: "GeoJSON",
  ttl: "Turtle",
  nt: "N-Triples",
  rdf: "RDF/XML",
  jsonld: "JSON-LD",
  trig: "TriG",
  nq: "N-Quads",
  n3: "N3",
};
/** The label of each reading option, and its choices or an example. */
const OPTIONS = {
  format: ["Format", FORMATS],
  delimiter: ["Separator", { ",": "Comma", ";": "Semicolon", tab: "Tab", "|": "Vertical bar" }],
  decimal: ["Decimal mark", { ".": "Point", ",": "Comma" }],
  date_format: ["Date format", "%d/%m/%Y"],
  header_line: ["Header line", "a number (0 for none)"],
  totals: ["A last row called Total", { true: "Holds totals", false: "Is a record" }],
  quotes: ["Quotes", { true: "Enclose cells", false: "Are part of the text" }],
  encoding: ["Encoding", "cp1252"],
  sheet: ["Sheet", "Sheet2"],
  split: ["Split a column into lists", "tags = ;"],
  contexts: ["JSON-LD context", "https://example.org/c = context.json"],
  skip_bad_lines: ["Bad lines of RDF", { true: "Skip them" }],
};
const [FOUND, FROM_CELLS] = ["", "(cells)"];

export function fileCard(file, { signal, onload, ondismiss }) {
  const { name, replaces = "" } = file;
  const inPlace = Boolean(replaces || file.loaded);
  const options = structuredClone(file.options ?? {});
  const [summary, idField, status, notices, rows] = [
    h("span.muted.grow"),
    h("div"),
    h("div"),
    h("div.stack.notices"),
    h("div"),
  ];
  const sheetField = h("div", { hidden: true });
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
      draw(
        await (
          await work("workbench/files/preview", request(), { holder: status, label: `Reading ${name}`, signal: wanted })
        ).json(),
      );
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
      fill(notices, failure({ ...error, message: inPageWords(error.message) }, action));
      more.open ||= !rows.firstChild && !error.cancelled;
    }
    rows.ariaBusy = false;
  }

  async function load(path) {
    accept.disabled = controls.inert = rows.inert = true;
    try {
      await work(path, request(), { holder: status, label: `Loading ${name}`, signal, name: loading });
      forgetSuggestions();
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
    fill(
      summary,
      [FORMATS[found.format], ...size, replaces && !name.endsWith(replaces) && `replaces ${replaces}`]
        .filter(Boolean)
        .join(" · "),
    );
    const elsewhere = found.graphs.some((each) => each !== file.graph);
    fill(
      notices,
      inPlace && lossWords(found.lost).map((text) => warning(text)),
      elsewhere && remark(`The file names its own graphs: ${found.graphs.join(", ")}`),
      found.notes
        .filter(([note]) => !/^the first column, .* gives the ids/.test(note))
        .map(([note, warns]) => (warns ? warning : remark)(inPageWords(note))),
    );
    fill(idField, found.columns && field("Id", idChoice(found)));
    const sheets = found.sheets?.map((sheet) => [sheet, sheet]) ?? [];
    sheetField.hidden = sheets.length < 2;
    fill(
      sheetField,
      field(
        "Sheet to read",
        select(sheets, found.sheet, (sheet) => set("sheet", sheet)),
      ),
    );
    const focused = rows.contains(document.activeElement) && document.activeElement.ariaLabel;
    const left = rows.firstChild?.scrollLeft ?? 0;
    fill(
      rows,
      found.columns
        ? rowsView(found)
        : table(
            ["Subject", "Property", "Value"],
            found.statements.map((terms) => terms.map((term) => termView(term))),
          ),
    );
    rows.firstChild.scrollLeft = left;
    [...rows.querySelectorAll("select")].find((each) => each.ariaLabel === focused)?.focus();
  }

  function idChoice({ id, columns }) {
    const choices = [
      ...columns.map((column) => [column.name, `The column ${column.name}`]),
      [FROM_CELLS, "Made from each row's cells"],
    ];
    return select(choices, id ?? FROM_CELLS, (value) => set("id", value === FROM_CELLS ? false : value));
  }

  function rowsView({ id, columns, rows, resources }) {
    const shown = columns.filter((column) => column.name !== id || column.values);
    function head({ name, type, kind, values }) {
      const choices = Object.entries(type === "geometry" ? { geometry: "Geometry" } : TYPES);
      const choose = (value) => set("types", { ...options.types, [name]: value });
      const control = select(choices, options.types?.[name] ?? type ?? "text", choose, {
        "aria-label": `Type of ${name}`,
      });
      const gaps =
        values < resources &&
        h("span.muted", ` ${values ? `${Math.max(1, Math.floor((100 * values) / resources))}% filled` : "empty"}`);
      const taken = kind && kind !== type && h("span.muted", { title: "What the learner takes it for" }, ` ${kind}`);
      return h("th", { scope: "col" }, h("p", h("b", name), gaps), control, taken);
    }
    const cell = (text) => h("td.clipped", { title: text ?? "" }, text);
    const body = rows.map((row) =>
      h(
        "tr",
        h("td.iri.clipped", { title: row.iri }, row.id),
        shown.map(({ name }) => cell(Object.hasOwn(row.cells, name) ? row.cells[name] : null)),
      ),
    );
    // An id such as rec:1 is an IRI by its form, and only the person knows whether it is meant as one.
    const open = id && (options.types?.[id] || rows.some((row) => !row.iri.startsWith(file.graph)));
    const idType = open
      ? select(
          [
            ["iri", "Id: an IRI"],
            ["text", "Id: text"],
          ],
          options.types?.[id] ?? "iri",
          (value) => set("types", { ...options.types, [id]: value }),
          { "aria-label": "Type of the id" },
        )
      : h("span.badge.good", "Id");
    const first = h("th", { scope: "col" }, h("p", h("b", id ?? "made from cells")), idType);
    return h("div.scroll", { tabIndex: 0 }, h("table", h("thead", h("tr", first, shown.map(head))), h("tbody", body)));
  }

  function optionField([option, [label, choices]]) {
    const isMap = ["split", "contexts"].includes(option);
    function parse(text) {
      if (isMap)
        return Object.fromEntries([...text.matchAll(/(\S[^=]*?)\s*=\s*(\S+)/g)].map((match) => match.slice(1)));
      if (choices.true) return text === "true";
      return option === "header_line" && /^\d+$/.test(text) ? Number(text) : text;
    }
    const change = (text) => set(option, text === FOUND ? undefined : parse(text), typeof choices === "string");
    const value = isMap
      ? Object.entries(options[option] ?? {})
          .map((entry) => entry.join(" = "))
          .join(" ")
      : String(options[option] ?? FOUND);
    const usual = option === "skip_bad_lines" ? "Refuse the file" : "Automatic";
    return field(
      label,
      typeof choices === "string"
        ? h("input", {
            value,
            placeholder: isMap ? choices : `Automatic, or ${choices}`,
            onchange: (event) => change(event.target.value.trim()),
          })
        : select([[FOUND, usual], ...Object.entries(choices)], value, change),
    );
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
    h("div.options", Object.entries(OPTIONS).map(optionField)),
  );
  const controls = h("div.padded.options", field("Graph", graph), sheetField, idField, more);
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

function lossWords({ resources, properties, jobs }) {
  const readers = jobs.length ? ` If ${jobs.join(" or ")} compares any of them, its rule must change too.` : "";
  return [
    resources > 0 &&
      `${counted(resources, "record")} of the graph will be gone, because the file lacks that id now. Links to them end with the next run.`,
    properties.length > 0 && `The graph will lose all values of ${properties.map(localName).join(", ")}.${readers}`,
  ].filter(Boolean);
}

/** The reader's messages name its options as a job file does. */
const inPageWords = (message) =>
  message
    .replace(/ with the option types| \(options? [\w, ]+\)/g, "")
    .replace(/set the option id to false to say so, or to ("[^"]*")/, "choose $1 as the id")
    .replace(
      /the option (\w+)/g,
      (whole, option) =>
        ({ id: "“Id”", types: "its type" })[option] ?? (OPTIONS[option] ? `“${OPTIONS[option][0]}”` : whole),
    );
