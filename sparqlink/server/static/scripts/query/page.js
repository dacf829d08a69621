// The Query page.

import { get, newestOnly, post } from "../api.js";
import { fill, h } from "../dom.js";
import { icon } from "../icons.js";
import { empty, failure, warning } from "../notices.js";
import { setup } from "../setup.js";
import { shortIri } from "../words.js";
import { Progress } from "../work.js";
import { Editor } from "./editor.js";
import { answerView, downloads, summary } from "./results.js";
import { sidebar } from "./sidebar.js";

const MODIFIER = /Mac|iPhone|iPad/.test(navigator.userAgent) ? "⌘" : "Ctrl";

/** Open the Query page with this text in its editor. */
export function openQuery(text) {
  localStorage.setItem("query", text);
  location.hash = "query";
}

export async function queryPage(root, _, signal) {
  const editor = new Editor(localStorage.getItem("query") ?? "", (text) =>
    localStorage.setItem("query", text.slice(0, 1e6)),
  );
  const side = h("aside.side");
  const output = h("section.card.results", { "aria-label": "Results" });
  const newest = newestOnly(signal);

  let running = null;

  /** The same text is not sent again while it runs, or an update would be written twice. */
  async function ask(path, show) {
    if (running?.path === path && running.text === editor.text && !running.request.aborted) return;
    const [text, request] = [editor.text, newest()];
    running = { path, text, request };
    editor.completion.close();
    editor.markError(null);
    fill(output, new Progress("Running", cancel).element);
    try {
      await show(await post(path, { text }, request), text);
    } catch (error) {
      if (!request.aborted) showError(error, text);
    }
    if (running?.request === request) running = null;
  }
  const run = () => ask("workbench/run", showAnswer);
  const explain = () =>
    ask("workbench/plan", ({ plan }) =>
      fill(output, h("header", h("h2", "Plan")), h("pre.plan", { tabIndex: 0 }, plan)),
    );

  function cancel() {
    newest();
    fill(output, empty("cross", "Cancelled", "An update that had begun is still made whole, or not at all."));
  }

  async function showAnswer(answer, text) {
    const warnings = answer.warnings.map((text) => warning(text));
    const notices = h("div.stack.notices", warnings);
    const heading = [h("h2", "Results"), h("span.muted.grow", { role: "status" }, summary(answer))];
    const buttons = downloads(answer, text, (error) => notices.append(failure(error)));
    fill(output, h("header", heading, h("div.row", buttons)), notices, answerView(answer));
    if (answer.kind === "update") await loadSidebar();
  }

  function showError(error, text) {
    const located = error.line && text === editor.text;
    if (located) editor.markError(error);
    const jump = located && h("button", { onclick: () => editor.goTo(error) }, `Go to line ${error.line}`);
    fill(output, h("div.stack.notices", failure(error, jump)));
  }

  async function loadSidebar() {
    const overview = await get("workbench/overview", {}, signal);
    const tryOut = (query) => {
      editor.text = query;
      if (!/^INSERT/m.test(query)) run();
    };
    fill(side, sidebar(overview, tryOut));
    editor.completion.names = [...setup.functions, ...overview.properties].map(shortIri);
    return overview;
  }

  function press(event) {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    if (!event.repeat) (event.shiftKey ? explain : run)();
  }
  addEventListener("keydown", press, { signal });

  const toolbar = h(
    "footer",
    h("button.primary", { onclick: run }, icon("play"), "Run"),
    h("button", { onclick: explain, title: `${MODIFIER}+Shift+Enter` }, "Show plan"),
    h("span.grow"),
    h("span.muted.small", h("kbd", MODIFIER), " ", h("kbd", "Enter"), " runs"),
  );
  const advice = "Run the query, or pick an example: each is written for the graphs in this store.";
  fill(output, empty("search", "Results appear here", advice));
  fill(root, h("div.with-side", side, h("div.stack", h("section.card", editor.element, toolbar), output)));

  try {
    const [intro, { examples, graphs }] = [output.firstChild, await loadSidebar()];
    if (!editor.text) editor.text = examples[0].query;
    if (!graphs.length && intro.isConnected) fill(output, emptyStore());
  } catch (error) {
    fill(side, failure(error));
  }
}

function emptyStore() {
  const next = h("a.button", { href: "#data" }, icon("upload"), "Add files");
  if (setup.readOnly) return empty("plus", "The store is empty", "This server is read-only.");
  return empty("plus", "The store is empty", "Try the example “Add two small graphs”, or add files of your own.", next);
}
