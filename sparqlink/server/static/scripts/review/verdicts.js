// Sending decisions. The server says beforehand which other links would go, and afterwards what it did.

import { perform } from "../confirming.js";

/** The server keeps the steps to undo under this name, which lasts as long as the tab. */
export const reviewer = (sessionStorage.reviewer ??= crypto.getRandomValues(new Uint32Array(3)).join("-"));

const QUICK = { quick: true };

/** Gives the server's report, or null if the person would rather keep the links that would go. */
export const sendVerdicts = (path, request, settings) =>
  perform(path, { ...request, reviewer }, { title: "Replace a link?", label: "Accept anyway", ...settings });

/** A null `decision` takes the pair's decision back. */
export const decide = (graph, { source, target, time }, decision) =>
  sendVerdicts("workbench/decide", { graph, verdicts: [[source.iri, target.iri, decision, time]] }, QUICK);
