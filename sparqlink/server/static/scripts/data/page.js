// The Data page: files come in, are checked, and fill a graph each.

import { get, post, send, withParameters } from "../api.js";
import { performAndReport } from "../confirming.js";
import { fill, h, table } from "../dom.js";
import { icon } from "../icons.js";
import { failure } from "../notices.js";
import { setup } from "../setup.js";
import { graphName, number, place, relative, stem } from "../words.js";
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
    const element = fileCard(file, { signal, onload: close, ondismiss: file.loaded ? close : discard });
    open.set(file.name, { file, element });
    cards.append(element);
  }

  function freeGraph(name) {
    const words = stem(name)
      .toLowerCase()
      .match(/[\p{L}\p{M}\p{N}]+/gu) ?? ["file"];
    const taken = [...graphs.map(({ iri }) => iri), ...[...open.values()].map(({ file }) => file.graph)];
    return firstFree((count) => `urn:data:${words.join("-")}${count > 1 ? `-${count}` : ""}`, taken);
  }

  /** A new version gets a name of its own, so the old one stays until the new one has been checked and loaded. */
  async function upload(file, old) {
    if (file.size > setup.maxBody)
      throw new Error(
        `${file.name} has ${size(file.size)}, and this server takes ${size(setup.maxBody)}. Whoever runs it can raise that.`,
      );
    const wanted = file.name.replace(/[\x00-\x1f/\\:*?"<>|]/g, "_").replace(/^[. ]+|[. ]+$/g, "") || "file";
    const numbered = (count) => (count > 1 ? wanted.replace(/(?=\.|$)/, `-${count}`) : wanted);
    const taken = files.map((each) => each.name);
    const name = old?.jobs.length || old?.name === wanted ? `new version of ${old.name}` : firstFree(numbered, taken);
    const stop = new AbortController();
    const { element } = new Progress(`Sending ${file.name}`, () => stop.abort());
    sending.append(element);
    await send(withParameters("api/files", { name }), { method: "PUT", body: file, signal: stop.signal })
      .catch((error) => Promise.reject(stop.signal.aborted ? cancelled() : error))
      .finally(() => element.remove());
    open.get(name)?.element.remove();
    open.delete(name);
    if (old?.loaded) check({ name, graph: old.loaded.graph, options: old.loaded.options, replaces: old.name });
    else if (old && !(await change("replace", "Replace", old))) await post("workbench/files/remove", { name });
    await refresh();
  }

  async function add(chosen, old) {
    fill(trouble);
    for (const file of chosen) await upload(file, old).catch(report);
  }

  const report = (error) => signal.aborted || trouble.append(failure(error));

  function picker(selector, label, name, old) {
    const onchange = () => {
      add([...input.files], old);
      input.value = "";
    };
    const input = h("input", { type: "file", hidden: true, multiple: !old, onchange, "aria-label": name });
    return [h(selector, { onclick: () => input.click(), disabled: setup.readOnly }, label), input];
  }

  const change = (route, label, { name }) =>
    performAndReport(`workbench/files/${route}`, { name }, { title: `${label} ${name}?`, label });

  function fileRow(file) {
    const { name, loaded, jobs } = file;
    const button = (iconName, label, onclick) => loaded && h("button.quiet", { onclick }, icon(iconName), label);
    const buttons = [
      button("edit", loaded?.table ? "Id and types" : "Reading options", () =>
        check({ ...file, ...loaded, replaces: "" }),
      ),
      picker("button.quiet", [icon("upload"), "Replace"], `New version of ${name}`, file),
      button("cross", "Remove", () => change("remove", "Remove", file).then(refresh).catch(report)),
    ];
    const actions = !setup.readOnly && h("div.row.end", buttons);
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
    const label = [icon("sliders"), named > 1 ? "Link them" : "Find its duplicates"];
    const next =
      named > 0 && h(`a.button${open.size ? "" : ".primary"}`, { href: place("builder", { source, target }) }, label);
    return (
      kept.length + others.length > 0 &&
      h(
        "section.card.stored",
        h("header", h("h2.grow", "In the store"), next),
        table(["File", "Graph", "#Triples", ""], [...kept.map(fileRow), ...others.map(otherRow)]),
      )
    );
  }

  const invitation = setup.readOnly
    ? "This server is read-only"
    : "Drop two files to link them, or one to find its duplicates";
  const zone = h(
    "section.dropzone",
    icon("upload"),
    h(
      "div",
      h("h2", invitation),
      h("p.muted", "CSV, TSV, Excel, Parquet, JSON, GeoJSON or any RDF format, also packed"),
    ),
    picker("button", "Choose files", "Files to add"),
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
