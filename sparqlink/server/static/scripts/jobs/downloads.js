// A job's results as a file: a table with its matches, the merged records, all links, or the pairs to review.

import { get, posting } from "../api.js";
import { openDialog } from "../dialog.js";
import { field, fill, h, save, select } from "../dom.js";
import { failure } from "../notices.js";
import { localName, RDF_FORMATS as RDF, stem, TABLE_FORMATS as TABLES } from "../words.js";
import { work } from "../work.js";

const LINKS = { csv: "CSV, with scores", sssom: "SSSOM", alignment: "Alignment format", ...RDF };
const EXTENSIONS = { sssom: "sssom.tsv", alignment: "alignment.rdf" };
const POLICIES = { commonest: "Take the commonest", longest: "Take the longest", all: "Keep them all" };

export async function downloadDialog(graph) {
  const kinds = h("div.choices", { role: "radiogroup", "aria-label": "What to download" });
  const details = h("div.fields");
  let request, name;

  function choose(kind) {
    request = { graph, ...kind.keys, format: Object.keys(kind.formats)[0] };
    name = kind.name;
    const choice = (label, key, options) => {
      const control = select(options, Object.keys(options)[0], (value) => (request[key] = value));
      return field(label, control);
    };
    const policy = kind.policies && choice("Where values differ", "policy", kind.policies);
    // RDF keeps all values.
    details.onchange = () => policy && (policy.hidden = !(request.format in TABLES));
    fill(details, choice("Format", "format", kind.formats), policy);
  }

  async function download(holder, signal) {
    const { policy, ...rest } = request;
    const sent = request.format in TABLES ? request : rest;
    const answer = await work("workbench/download", posting(sent), { holder, label: "Writing the file", signal });
    save(answer, `${name}.${EXTENSIONS[request.format] ?? request.format}`);
  }

  const offer = await get("workbench/download", { graph }).catch((error) => ({ error }));
  if (offer.error) return openDialog("Download the results", failure(offer.error), []);
  const preferred =
    offer.graphs.length > 1 && Object.fromEntries(offer.graphs.map((each) => [`prefer:${each}`, `Prefer ${each}`]));
  const offered = [
    ...offer.tables.map((table) => ({
      title: `${table} with its matches`,
      about: "Your own rows in their order, with the match of each appended",
      name: `${stem(table)}-matched`,
      keys: { onto: table },
      formats: TABLES,
    })),
    {
      title: "Merged records",
      about: "One record for each entity, also for those without a match",
      name: `${localName(graph)}-merged`,
      keys: { merged: true },
      formats: { ...TABLES, ...RDF },
      policies: { ...POLICIES, ...preferred },
    },
    {
      title: "All links",
      about: "Each pair of IRIs. Pairs that wait for review are no links yet",
      name: `${localName(graph)}-links`,
      formats: LINKS,
    },
    {
      title: "Pairs to review",
      about: "Write accept or reject beside each, and upload the file on the Review page",
      name: `${localName(graph)}-review`,
      keys: { review: true },
      formats: { xlsx: TABLES.xlsx, csv: TABLES.csv },
    },
  ];
  const radio = (kind, index) =>
    h(
      "label",
      h("input", { type: "radio", name: "kind", checked: !index, onchange: () => choose(kind) }),
      h("div", h("b", kind.title), h("p.muted.small", kind.about)),
    );
  fill(kinds, offered.map(radio));
  choose(offered[0]);
  openDialog("Download the results", [kinds, details], [["button.primary", "Download", download]]);
}
