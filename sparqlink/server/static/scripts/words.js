// Formats, numbers, times and IRIs as people read them.

import { setup } from "./setup.js";

export const TABLE_FORMATS = { xlsx: "Excel", csv: "CSV", tsv: "TSV", parquet: "Parquet" };
export const RDF_FORMATS = {
  ttl: "Turtle",
  nt: "N-Triples",
  jsonld: "JSON-LD",
  rdf: "RDF/XML",
  trig: "TriG",
  nq: "N-Quads",
  n3: "N3",
};
export const FORMATS = {
  ...TABLE_FORMATS,
  json: "JSON records",
  jsonl: "JSON Lines",
  geojson: "GeoJSON",
  ...RDF_FORMATS,
};

export const number = (value) => value.toLocaleString("en");

export const counted = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

/** Rounded down, so that a score just short of a threshold never looks as if it had reached it. */
export const score = (value) => (value === null ? "" : (Math.floor(value * 1000 + 1e-9) / 1000).toFixed(3));

export const duration = (seconds) =>
  seconds < 1 ? `${Math.max(1, Math.round(seconds * 1000))} ms` : `${seconds.toFixed(1)} s`;

export const moment = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });

const UNITS = { day: 86400, hour: 3600, minute: 60 };

export function relative(time) {
  const seconds = (new Date(time) - Date.now()) / 1000;
  const unit = Object.keys(UNITS).find((name) => Math.abs(seconds) >= UNITS[name]);
  if (!unit) return seconds > 1 ? `in ${Math.round(seconds)} s` : "just now";
  return new Intl.RelativeTimeFormat("en").format(Math.round(seconds / UNITS[unit]), unit);
}

export function shortIri(iri) {
  for (const [prefix, namespace] of Object.entries(setup.prefixes)) {
    const local = iri.slice(namespace.length);
    if (iri.startsWith(namespace) && /^[\p{L}\p{N}_]+$/u.test(local)) return `${prefix}:${local}`;
  }
  return iri;
}

export const localName = (iri) => iri.match(/[^/#:]+(?=[/#]?$)/)?.[0] ?? iri;

/** What tells a record from the others of its graph. */
export const recordId = (iri) => (iri.includes("/") ? iri.match(/[^/]*(?=\/?$)/)[0] : localName(iri));

/** A record with its graph, as in "customers · 17". */
export const recordPlace = ({ iri, graph }) => [localName(graph), recordId(iri)].filter(Boolean).join(" · ");

/** The name of a file without its extensions. */
export const stem = (name) => name.replace(/(\.[a-z]\w*)?(\.(gz|bz2|xz|zip))?$/i, "");

export const pathName = (paths) => paths.map((path) => path.map(localName).join("/")).join(", ");

/** The address of a page, as in #review?graph=urn:links. */
export const place = (page, parameters) =>
  `#${page}?${new URLSearchParams(Object.entries(parameters).filter(([, value]) => value))}`;

export const graphName = (iri) => iri || "Default graph";
