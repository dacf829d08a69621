// The records of one entity in a table, and splitting some of them off.

import { posting } from "../api.js";
import { openDialog } from "../dialog.js";
import { h } from "../dom.js";
import { setup } from "../setup.js";
import { counted, localName, number, recordId } from "../words.js";
import { work } from "../work.js";

const MOST_COLUMNS = 12;

export function entityView(graph, { entity, members, size, links, gone }, { onchange, onopen }) {
  const leaving = new Set();
  const splittable = entity && size > 1 && !setup.readOnly;
  const uses = Map.groupBy(
    members.flatMap((member) => Object.keys(member.values)),
    (property) => property,
  );
  const isName = (property) =>
    members.some((member) => member.values[property] && member.name.includes(member.values[property]));
  const columns = [...uses.keys()]
    .sort((a, b) => isName(b) - isName(a) || uses.get(b).length - uses.get(a).length)
    .slice(0, MOST_COLUMNS);

  function confirmSplit() {
    const split = (holder, signal) =>
      work("workbench/split", posting({ graph, members: [...leaving] }), { holder, label: "Splitting", signal }).then(
        onchange,
      );
    const text = `The pairs between the ticked ${leaving.size > 1 ? "records" : "record"} and the other ${number(size - leaving.size)} are rejected. You can take that back on the Review page.`;
    openDialog("Split the entity?", h("p", text), [["button.primary", "Split", split]]);
  }

  function row({ iri, name, graph: home, values }) {
    function onchange({ target }) {
      target.checked ? leaving.add(iri) : leaving.delete(iri);
      split.disabled = !leaving.size || leaving.size === size;
    }
    return h(
      "tr",
      splittable &&
        h("td", h("input", { type: "checkbox", onchange, "aria-label": `Split off ${name} (${recordId(iri)})` })),
      h(
        "td",
        h(
          "button.quiet.inline.iri",
          { title: iri, onclick: () => onopen(iri) },
          [localName(home), recordId(iri)].filter(Boolean).join(" · "),
        ),
      ),
      columns.map((property) => h("td", h("span.literal.brief", { title: values[property] ?? "" }, values[property]))),
    );
  }

  const split = h("button", { onclick: confirmSplit, disabled: true }, "Split off the ticked records");
  const alone = links
    ? `in no entity with others, because its ${counted(links, "link")} made a weak bridge`
    : "linked to nothing";
  const about = gone
    ? "not in the data, or no longer"
    : size === 1
      ? alone
      : entity
        ? `an entity of ${counted(size, "record")}`
        : `linked to ${counted(size - 1, "record")}`;
  const head = h(
    "tr",
    splittable && h("th"),
    h("th", { scope: "col" }, "Record"),
    columns.map((property) => h("th", { scope: "col", title: property }, localName(property))),
  );
  return h(
    "section.card.entity",
    h(
      "header",
      h("h2", members[0].name),
      h(
        "span.muted.grow",
        { role: "status", title: entity ?? "" },
        about,
        size > members.length && `, of which ${members.length} are shown`,
      ),
      splittable && split,
    ),
    h("div.scroll", { tabIndex: 0 }, h("table", h("thead", head), h("tbody", members.map(row)))),
  );
}
