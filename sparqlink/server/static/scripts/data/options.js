// The fields for a file that was read wrongly.

import { field, h, select } from "../dom.js";
import { OPTION_LABELS } from "../messages.js";
import { FORMATS } from "../words.js";

/** The choices of each reading option, or an example. */
const OPTIONS = {
  format: FORMATS,
  delimiter: { ",": "Comma", ";": "Semicolon", tab: "Tab", "|": "Vertical bar" },
  quotes: { true: "Enclose cells (true)", false: "Are part of the text (false)" },
  decimal: { ".": "Point", ",": "Comma" },
  date_format: "Automatic, or %d/%m/%Y",
  header_line: "Automatic, or a number (0 for none)",
  totals: { true: "Holds totals (true)", false: "Is a record (false)" },
  encoding: "Automatic, or cp1252",
  sheet: "Automatic, or Sheet2",
  split: "tags = ;",
  contexts: "https://example.org/c = context.json",
  skip_bad_lines: { true: "Skip them", false: "Refuse the file" },
};

/** `set` gets an option, its value or undefined, and whether that was typed. */
export function optionFields(options, set) {
  return Object.entries(OPTIONS).map(([name, choices]) => {
    const [isMap, typed, given] = [["split", "contexts"].includes(name), typeof choices === "string", options[name]];
    function parse(text) {
      if (isMap) return Object.fromEntries([...text.matchAll(/(\S[^=]*?)\s*=\s*(\S+)/g)].map((each) => each.slice(1)));
      return choices.true || (name === "header_line" && /^(0|[1-9]\d*)$/.test(text)) ? JSON.parse(text) : text;
    }
    const change = (text) => set(name, text ? parse(text) : undefined, typed);
    const entries = isMap && Object.entries(given ?? {}).map((entry) => entry.join(" = "));
    const value = isMap ? entries.join(" ") : String(given ?? "");
    const control = typed
      ? h("input", { value, placeholder: choices, onchange: () => change(control.value.trim()) })
      : select({ "": "Automatic", ...choices }, value, change);
    return field(OPTION_LABELS[name], control);
  });
}
