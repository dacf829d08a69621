// The first rows of a table, with the choice of its id and of each column's type.

import { field, h, select, table } from "../dom.js";

const TYPES = { text: "Text", number: "Number", date: "Date", boolean: "Yes or no", iri: "IRI" };
const FROM_CELLS = "(cells)";

/** `set` changes a reading option. */
export function idFields({ id, idValues, columns }, set) {
  const choices = [
    ...columns.map(({ name }) => [name, `The column ${name}`]),
    [FROM_CELLS, "Made from each row's cells"],
  ];
  const column = select(choices, id ?? FROM_CELLS, (value) => set("id", value !== FROM_CELLS && value));
  const box = h("input", { type: "checkbox", checked: idValues, onchange: () => set("id_values", box.checked) });
  return [field("Id", column), id && h("label.choice.small", box, "Rules may compare the ids too")];
}

export function rowsView({ id, columns, rows, resources }, { graph, types }, set) {
  const typeChoice = (name, choices, found, label) =>
    select(choices, types?.[name] ?? found, (type) => set("types", { ...types, [name]: type }), label);
  function head({ name, type, kind, values }) {
    const share = values ? `${Math.max(1, Math.floor((100 * values) / resources))}% filled` : "empty";
    return [
      h("p", h("b", name), values < resources && ` ${share}`),
      typeChoice(name, type === "geometry" ? { geometry: "Geometry" } : TYPES, type ?? "text", `Type of ${name}`),
      kind && kind !== type && h("span", { title: "What the learner takes it for" }, ` ${kind}`),
    ];
  }
  // An id such as rec:1 has the form of an IRI, and only the person knows whether it is meant as one.
  const mayBeIris = id && rows.some((row) => row.id.includes(":"));
  const areIris = rows.some((row) => !row.iri.startsWith(graph));
  const idType = mayBeIris
    ? typeChoice(id, { text: "Id: text", iri: "Id: an IRI" }, areIris ? "iri" : "text", "Type of the id")
    : h("span.badge.good", "Id");
  const shown = columns.filter((column) => column.name !== id || column.values);
  const cell = (text = "") => h("div.clipped", { title: text }, text);
  const row = ({ iri, id, cells }) => [
    h("div.iri.clipped", { title: iri }, id),
    ...shown.map(({ name }) => cell(Object.hasOwn(cells, name) ? cells[name] : "")),
  ];
  return table([[h("p", h("b", id ?? "made from cells")), idType], ...shown.map(head)], rows.map(row));
}
