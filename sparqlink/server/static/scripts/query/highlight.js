// SPARQL text as coloured lines.

import { h } from "../dom.js";

const LONGEST_COLOURED = 50_000;
const TOKENS = Object.entries({
  comment: /#.*/,
  string: /"""[^]*?"""|'''[^]*?'''|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'/,
  iri: /<[^\s<>"{}|^`]*>/,
  variable: /[?$][\p{L}\p{N}_]+/u,
  function: /link:\w+(?=\s*\()/,
  name: /[\p{L}\p{N}_-]*:[\p{L}\p{N}_-]*/u,
  number: /\d+(?:\.\d+)?(?:e[+-]?\d+)?/,
  keyword: /\w+/,
  other: /\s+|[^]/,
});
const TOKEN = new RegExp(TOKENS.map(([kind, pattern]) => `(?<${kind}>${pattern.source})`).join("|"), "gu");

/** One element a line. `wrong` is the offset of an error, whose line and token are marked. */
export function highlight(text, wrong = -1) {
  const lines = [h("div.line")];
  let offset = 0;
  for (const [kind, token] of tokens(text)) {
    token.split("\n").forEach((part, index) => {
      if (index) {
        lines.push(h("div.line"));
        offset += 1;
      }
      const span = h(`span.token-${kind}`, part);
      span.classList.toggle("wrong-token", offset <= wrong && wrong < offset + part.length);
      lines.at(-1).append(span);
      offset += part.length;
    });
  }
  if (wrong >= 0) lines[text.slice(0, wrong).split("\n").length - 1].classList.add("wrong");
  return lines;
}

function tokens(text) {
  if (text.length > LONGEST_COLOURED) return [["other", text]];
  return [...text.matchAll(TOKEN)].map((match) => [TOKENS.find(([kind]) => match.groups[kind])[0], match[0]]);
}
