// Show the page that the address names, as in #review?graph=urn:links.

import { builderPage } from "./builder/page.js";
import { dataPage } from "./data/page.js";
import { fill, h } from "./dom.js";
import { withJob } from "./jobs/choice.js";
import { jobsPage } from "./jobs/page.js";
import { lookupPage } from "./lookup/page.js";
import { recall, remember } from "./memory.js";
import { failure } from "./notices.js";
import { queryPage } from "./query/page.js";
import { reviewPage } from "./review/page.js";
import { setup } from "./setup.js";
import { themeSwitch } from "./theme.js";

// Each fills `root`, and ends its requests, timers and key bindings when `signal` aborts.
const PAGES = {
  data: dataPage,
  builder: builderPage,
  jobs: withJob(jobsPage),
  review: withJob(reviewPage),
  lookup: withJob(lookupPage),
  query: queryPage,
};
let visit;

const firstPage = () => recall("page") ?? (setup.empty && !setup.readOnly ? "data" : "query");

async function showPage(event) {
  if (event?.isTrusted) fill(document.getElementById("report")); // it stays if the page only draws itself again
  visit?.abort();
  const { signal } = (visit = new AbortController());
  const [wanted, parameters] = location.hash.slice(1).split("?");
  const name = Object.hasOwn(PAGES, wanted) ? wanted : firstPage();
  remember("page", name);
  if (name !== wanted) history.replaceState(null, "", `#${name}`); // so that Back returns to it
  for (const link of document.querySelectorAll(".top nav a")) {
    link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
    if (link.ariaCurrent) document.title = `${link.textContent} · sparqlink`;
  }
  for (const dialog of document.querySelectorAll("dialog[open]")) dialog.close();
  const root = h("div");
  fill(document.querySelector("main"), root);
  try {
    await PAGES[name](root, new URLSearchParams(parameters), signal);
  } catch (error) {
    if (!signal.aborted) fill(root, failure(error, h("button", { onclick: showPage }, "Try again")));
  }
}

fill(
  document.getElementById("about"),
  setup.temporary &&
    h("span.badge.caution", { title: "Files, jobs and decisions end with the server" }, "Temporary store"),
  setup.readOnly && h("span.badge", "Read-only"),
  h("span.iri", { title: "The SPARQL endpoint" }, new URL("sparql", location).href),
  themeSwitch(),
);
// The second click of a double click would act once more, or on whatever has taken the button's place.
function dropSecondClick(event) {
  if (event.detail < 2 || !event.target.closest("button:not(.repeats)")) return;
  event.preventDefault();
  event.stopPropagation();
}
addEventListener("click", dropSecondClick, { capture: true });
addEventListener("hashchange", showPage);
showPage();
