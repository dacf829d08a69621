// An answer as a table or a sentence, and its downloads.

import { post, send } from "../api.js";
import { h, save, table } from "../dom.js";
import { icon } from "../icons.js";
import { empty } from "../notices.js";
import { counted, duration, number, shortIri } from "../words.js";

const NUMERIC = /XMLSchema#(integer|decimal|double|float)$/;
const DOWNLOADS = {
  rows: [
    ["CSV", "csv"],
    ["TSV", "tsv", "text/tab-separated-values"],
    ["JSON", "json", "application/sparql-results+json"],
  ],
  triples: [
    ["Turtle", "ttl", "text/turtle"],
    ["N-Triples", "nt", "application/n-triples"],
    ["JSON-LD", "jsonld", "application/ld+json"],
  ],
};

export function answerView(answer) {
  if (answer.kind === "update") return empty("check", "The store is updated", "The update ran as one transaction.");
  if (answer.kind === "boolean") {
    return answer.value
      ? empty("check", "Yes", "The pattern has a match.")
      : empty("cross", "No", "The pattern has no match.");
  }
  const advice = "A named graph is seen only inside GRAPH <…> { … }. If the patterns match, try a looser threshold.";
  if (!answer.count) return empty("search", "No results", advice);
  const numeric = (index) => answer.rows.every((row) => !row[index] || NUMERIC.test(row[index].datatype));
  const columns = answer.columns.map((name, index) => (numeric(index) ? `#${name}` : name));
  const decimals = answer.columns.map((_, index) => Math.max(...answer.rows.map((row) => decimalsOf(row[index]))));
  const cells = (row) => row.map((term, index) => termView(term, decimals[index]));
  return table(columns, answer.rows.map(cells));
}

export function summary({ kind, rows, count, more, seconds }) {
  if (!rows) return duration(seconds);
  const all = `${more ? "more than " : ""}${counted(count, kind === "rows" ? "row" : "triple")}`;
  return `${more || rows.length < count ? `The first ${number(rows.length)} of ` : ""}${all} · ${duration(seconds)}`;
}

/** Each runs the query again, and saves all of its results. */
export function downloads(answer, text, onerror) {
  return (DOWNLOADS[answer.kind] ?? []).map(([label, extension, type]) => {
    async function download({ currentTarget: button }) {
      const headers = { "Content-Type": "application/sparql-query", Accept: type };
      button.ariaBusy = "true";
      try {
        const file = type ? send("query", { method: "POST", headers, body: text }) : post("workbench/csv", { text });
        save(await file, `results.${extension}`);
      } catch (error) {
        onerror(error);
      }
      button.ariaBusy = "false";
    }
    return h("button.quiet", { onclick: download, "aria-label": `Download ${label}` }, icon("download"), label);
  });
}

/** The doubles of a column get the same number of decimals, unless that would hide one. */
function isOrdinaryDouble(term) {
  const size = Math.abs(term?.value);
  return Boolean(term?.datatype?.endsWith("#double")) && (size === 0 || (size >= 1e-4 && size < 1e9));
}

const decimalsOf = (term) => (isOrdinaryDouble(term) ? Math.min(6, term.value.split(".")[1]?.length ?? 0) : 0);

export function termView(term, decimals = 6) {
  if (!term) return "";
  const { type, value, datatype, language } = term;
  if (type !== "literal") return h("span.iri", { title: value }, type === "iri" ? shortIri(value) : value);
  if (isOrdinaryDouble(term)) return h("span", { title: value }, Number(value).toFixed(decimals));
  return [h("span.literal", { title: shortIri(datatype) }, value), language && h("span.muted.small", ` @${language}`)];
}
