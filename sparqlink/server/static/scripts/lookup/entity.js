// The records of one entity in a table, and splitting some of them off.

import { performAndReport } from "../confirming.js";
import { h, table } from "../dom.js";
import { setup } from "../setup.js";
import { counted, localName, recordId, recordPlace } from "../words.js";

const MOST_COLUMNS = 12;

export function entityView(graph, { entity, members, size, links, gone }, { onchange, onopen }) {
  const leaving = new Set();
  const splittable = entity && size > 1 && !setup.readOnly;
  const properties = members.flatMap((member) => Object.keys(member.values));
  const uses = Map.groupBy(properties, String);
  const isName = (property) =>
    members.some((member) => member.values[property] && member.name.includes(member.values[property]));
  const columns = [...uses.keys()]
    .sort((a, b) => isName(b) - isName(a) || uses.get(b).length - uses.get(a).length)
    .slice(0, MOST_COLUMNS);

  async function onclick() {
    const words = { title: "Split the entity?", label: "Split" };
    if (await performAndReport("workbench/split", { graph, members: [...leaving] }, words)) onchange();
  }

  function row(member) {
    const { iri, name, values } = member;
    function onchange({ target }) {
      target.checked ? leaving.add(iri) : leaving.delete(iri);
      split.disabled = !leaving.size || leaving.size === size;
    }
    const box = h("input", { type: "checkbox", onchange, "aria-label": `Split off ${name} (${recordId(iri)})` });
    const open = h("button.quiet.inline.iri", { title: iri, onclick: () => onopen(iri) }, recordPlace(member));
    const cell = (property) => h("span.literal.brief", { title: values[property] ?? "" }, values[property]);
    return [h("div.choice", splittable && box, open), ...columns.map(cell)];
  }

  const split = h("button", { onclick, disabled: true }, "Split off the ticked records");
  const weak = `in no entity: its ${counted(links, "link")} would be a weak bridge, or join a rejected pair`;
  const alone = links ? weak : "linked to nothing";
  const together = entity ? `an entity of ${counted(size, "record")}` : `linked to ${counted(size - 1, "record")}`;
  const about = gone ? "not in the data, or no longer" : size === 1 ? alone : together;
  const cut = size > members.length && `, of which ${members.length} are shown`;
  const status = h("span.muted.grow", { role: "status", title: entity ?? "" }, about, cut);
  const heading = h("header", h("h2", members[0].name), status, splittable && split);
  return h("section.card", heading, table(["Record", ...columns.map(localName)], members.map(row)));
}
