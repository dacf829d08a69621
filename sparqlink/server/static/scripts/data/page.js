// The Data page: files come in, are checked, and fill a graph each.

import { get, post, send, withParameters } from "../api.js";
import { openDialog } from "../dialog.js";
import { fill, h, table } from "../dom.js";
import { icon } from "../icons.js";
import { failure } from "../notices.js";
import { setup } from "../setup.js";
import { counted, graphName, number, place, relative } from "../words.js";
import { cancelled, Progress } from "../work.js";
import { fileCard } from "./card.js";

export async function dataPage(root, _, signal) {
  const [trouble, sending, cards, stored] = [h("div.stack"), h("div.stack"), h("div.stack"), h("div.stack")];
  /** The card of each file that is being checked, by name. */
  const open = new Map();
  let files, graphs;

  async function refresh() {
    const [listed, notes, overview] = await Promise.all(
      ["api/files", "workbench/files", "workbench/overview"].map((path) => get(path, {}, signal)),
    );
    files = listed.map((file) => ({ ...file, ...notes[file.name] }));
    graphs = overview.graphs.filter((graph) => !graph.links);
    for (const file of files) if (!file.loaded && !file.jobs.length && !setup.readOnly) check(file);
    fill(stored, storedView());
    zone.classList.toggle("slim", files.length + graphs.length > 0);
  }

  function check(file) {
    if (open.has(file.name)) return;
    file.graph ??= freeGraph(file.name);
    const close = async () => {
      open.get(file.name).element.remove();
      open.delete(file.name);
      await refresh().catch(report);
    };
    const discard = () => post("workbench/files/remove", { name: file.name }).then(close, report);
    open.set(file.name, {
      file,
      element: fileCard(file, { signal, onload: close, ondismiss: file.loaded ? close : discard }),
    });
    cards.append(open.get(file.name).element);
  }

  function freeGraph(name) {
    const stem = name
      .replace(/(\.\w+)?(\.(gz|bz2|xz|zip))?$/i, "")
      .toLowerCase()
      .replace(/[^\p{L}\p{M}\p{N}]+/gu, "-")
      .replace(/^-|-$/g, "");
    const taken = [...graphs.map(({ iri }) => iri), ...[...open.values()].map(({ file }) => file.graph)];
    return firstFree((count) => `urn:data:${stem || "file"}${count > 1 ? `-${count}` : ""}`, taken);
  }

  /** A new version gets a name of its own, so the old one stays until the new one has been checked and loaded. */
  async function upload(file, old) {
    if (file.size > setup.maxBody) {
      throw new Error(
        `${file.name} has ${size(file.size)}, and this server takes ${size(setup.maxBody)}. Start it with a higher --max-body.`,
      );
    }
    const wanted = file.name.replace(/[\x00-\x1f/\\:*?"<>|]/g, "_").replace(/^[. ]+|[. ]+$/g, "") || "file";
    const numbered = (count) => (count > 1 ? wanted.replace(/(?=\.|$)/, `-${count}`) : wanted);
    const name = old?.jobs.length
      ? old.name
      : old?.name === wanted
        ? `new version of ${wanted}`
        : firstFree(
            numbered,
            files.map((each) => each.name),
          );
    const stop = new AbortController();
    const { element } = new Progress(`Sending ${file.name}`, () => stop.abort());
    sending.append(element);
    await send(withParameters("api/files", { name }), { method: "PUT", body: file, signal: stop.signal })
      .catch((error) => Promise.reject(stop.signal.aborted ? cancelled() : error))
      .finally(() => element.remove());
    open.get(name)?.element.remove();
    open.delete(name);
    if (old?.loaded && name !== old.name)
      check({ name, graph: old.loaded.graph, options: old.loaded.options, replaces: old.name });
    await refresh();
  }

  async function add(chosen, old) {
    fill(trouble);
    for (const file of chosen) await upload(file, old).catch(report);
  }

  const report = (error) => signal.aborted || trouble.append(failure(error));

  function picker(label, properties, old) {
    const onchange = () => {
      add([...input.files], old);
      input.value = "";
    };
    const input = h("input", { type: "file", hidden: true, multiple: !old, onchange, "aria-label": properties.name });
    return [h(properties.selector, { onclick: () => input.click(), disabled: setup.readOnly }, label), input];
  }

  function confirmRemoval({ name, loaded }) {
    const remove = () => post("workbench/files/remove", { name }).then(refresh);
    openDialog(
      `Remove ${name}?`,
      h("p", `The file and its ${counted(loaded.triples, "triple")} are deleted from this server.`),
      [["button.danger", "Remove", remove]],
    );
  }

  function fileRow(file) {
    const { name, loaded, jobs } = file;
    const actions =
      !setup.readOnly &&
      h(
        "div.row.end",
        loaded &&
          h(
            "button.quiet",
            { onclick: () => check({ ...file, ...loaded, replaces: "" }) },
            icon("edit"),
            loaded.table ? "Id and types" : "Reading options",
          ),
        picker([icon("upload"), "Replace"], { selector: "button.quiet", name: `New version of ${name}` }, file),
        loaded && h("button.quiet", { onclick: () => confirmRemoval(file) }, icon("cross"), "Remove"),
      );
    const about = h("p.muted.small", `${size(file.size)} · ${relative(file.modified)}`);
    const home = loaded ? h("span.iri", loaded.graphs.join(", ")) : h("span.muted", `read by ${jobs.join(", ")}`);
    return [[h("span.literal", name), about], home, loaded && number(loaded.triples), actions];
  }

  function storedView() {
    const kept = files.filter((file) => file.loaded || file.jobs.length);
    const others = graphs.filter(({ iri }) => !kept.some((file) => file.loaded?.graphs.includes(iri)));
    const otherRow = ({ iri, triples, more }) => [
      h("span.muted", "not from this page"),
      h("span.iri", graphName(iri)),
      `${more ? "over " : ""}${number(triples)}`,
      "",
    ];
    const named = graphs.filter(({ iri }) => iri).length;
    const newest = kept.filter((file) => file.loaded).sort((a, b) => new Date(a.modified) - new Date(b.modified));
    const [source, target] = newest.flatMap((file) => file.loaded.graphs).slice(-2);
    const next =
      named > 0 &&
      h(
        `a.button${open.size ? "" : ".primary"}`,
        { href: place("builder", { source, target }) },
        icon("sliders"),
        named > 1 ? "Link them" : "Find its duplicates",
      );
    return (
      kept.length + others.length > 0 &&
      h(
        "section.card.stored",
        h("header", h("h2.grow", "In the store"), next),
        table(["File", "Graph", "#Triples", ""], [...kept.map(fileRow), ...others.map(otherRow)]),
      )
    );
  }

  const zone = h(
    "section.dropzone",
    icon("upload"),
    h(
      "div",
      h(
        "h2",
        setup.readOnly ? "This server is read-only" : "Drop two files to link them, or one to find its duplicates",
      ),
      h("p.muted", "CSV, TSV, Excel, Parquet, JSON, GeoJSON or any RDF format, also packed"),
    ),
    picker("Choose files", { selector: "button", name: "Files to add" }),
  );
  for (const type of ["dragover", "dragleave", "drop"]) {
    const handle = (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      zone.classList.toggle("over", type === "dragover");
      if (type === "drop") add([...event.dataTransfer.files]);
    };
    addEventListener(type, handle, { signal });
  }
  await refresh();
  fill(root, h("div.stack", zone, trouble, sending, cards, stored));
}

function firstFree(spell, taken) {
  for (let count = 1; ; count++) if (!taken.includes(spell(count))) return spell(count);
}

const size = (bytes) => (bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`);
