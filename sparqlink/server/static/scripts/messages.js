// The server's messages also serve commands and job files. Here they are put in the words of the pages.

/** The label of each reading option. */
export const OPTION_LABELS = {
  id: "Id",
  types: "Type",
  format: "Format",
  delimiter: "Separator",
  quotes: "Quotes",
  decimal: "Decimal mark",
  date_format: "Date format",
  header_line: "Header line",
  totals: "A last row called Total",
  encoding: "Encoding",
  sheet: "Sheet",
  split: "Split a column into lists",
  contexts: "JSON-LD context",
  skip_bad_lines: "Bad lines of RDF",
};

const NO_ALTERNATIVE = "The rule asks for one of several conditions, and none holds. The query's steps show them.";

const REWORDINGS = [
  [/--dry-run lists the links that would go, and | \(--[a-z-]+( [^)]*)?\)| \(options? [\w, ]+\)/g, ""],
  [/--force( \(force=True\))?/g, "“Run anyway”"],
  [/raise (the server's --max-\w+|max_pairs|max_results)/g, "have the server's limit raised"],
  [/list it with --allow-fetch/g, "whoever runs the server can allow it"],
  [/`sparqlink review --(suspended|decided)`/g, "the Review page"],
  [/hosts in --allow-fetch/g, "the hosts that the server allows"],
  [/with `sparqlink decide`/g, "on the Review page"],
  [/`sparqlink review -o`/g, "the download “Pairs to review”"],
  [/set the option id to false to say so, or to ("[^"]*")/, "choose $1 as the id"],
  [/the option (\w+)/g, (whole, name) => (Object.hasOwn(OPTION_LABELS, name) ? `“${OPTION_LABELS[name]}”` : whole)],
  [/\?score >=? ([\d.]+) does not hold: \?score is (-?[\d.]*\d)/, "The score is $2, and the rule links from $1"],
  [/(\?|link:)[^"]* \|\| .* does not hold: .*?\.(?= (The|Its|Other|They) |$)/, NO_ALTERNATIVE],
  [/reaches accept = ([\d.]+)/, "reaches $1, below which pairs wait for review"],
  [/or undo the decision$/, "or delete the decision"],
  [/ has no col:(\S+) in <[^>]*>/g, " has no $1"],
  [/^[a-z](?=[a-z]*[ ,])/, (letter) => letter.toUpperCase()],
];

export const inPageWords = (text) => REWORDINGS.reduce((words, rewording) => words.replace(...rewording), text);
