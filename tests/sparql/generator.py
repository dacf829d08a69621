"""Seeded random data and queries, and the comparison of the planner with plain Oxigraph on them.

python -m tests.sparql.generator 20000 [FIRST_SEED]
"""

import random
import sys
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pyoxigraph as ox

from sparqlink import PREFIXES, LinkStore, SparqlinkError, custom_functions

HEAD = "PREFIX : <urn:x:> "
NAMES = ["ab", "abc", "abd", "ab cd", "cd ab", "Ab", "bcd", "abcde", "axcde", "", "é", "e\u0301", 'q"\\\t\n} #']
ODD = [":thing", "_:odd", "12", "true", '"x"^^:type', "<<( :a0 :p _:odd )>>"]
NUMBERS = [
    "0",
    "1",
    "2",
    "1.0",
    "1.5",
    "1e0",
    "0.1",
    '"2"',
    '"1.5"^^xsd:float',
    "-1",
    '"n/a"',
    '"NaN"^^xsd:double',
    "3",
]
KEYS = [":k0", ":k1", "_:k", '"k"', '"k"@en']
DATES = ['"2020-01-01"^^xsd:date', '"2020-01-02Z"^^xsd:date', '"2020-01-02T00:00:00Z"^^xsd:dateTime']
DATES += ['"2020-01-02T01:00:00+01:00"^^xsd:dateTime']
SIMILARITIES = ["levenshteinSimilarity", "jaro", "jaroWinkler", "trigram", "jaccard", "dice", "cosine", "overlap"]
GRAMS = ', "word3grams"'
INDEXES = ["scan", "optsema", "trie", "ppjoin", "hr3"]


def data(seed):
    rng = random.Random(seed)

    def name():
        return (
            rng.choice(ODD) if rng.random() < 0.08 else ox.Literal(rng.choice(NAMES), language=rng.choice([None, "en"]))
        )

    def resources(graph):
        for i in range(4):
            subject = f"_:{graph}{i}" if i == 3 else f":{rng.choice([graph, graph, 'a'])}{i}"
            facts = [f"a :{graph.upper()}", f":name {name()}", f":key {rng.choice(KEYS)}"]
            optional = [f":name {name()}", f":alt {name()}", f":n {rng.choice(NUMBERS)}", f":n {rng.choice(NUMBERS)}"]
            optional += [f":date {rng.choice(DATES)}", f":knows :{rng.choice('abc')}{rng.randrange(3)}"]
            yield f"{subject} {' ; '.join(facts + [fact for fact in optional if rng.random() < 0.6])} .\n"

    a, b, c = ("".join(resources(graph)) for graph in "abc")
    store = ox.Store()
    store.load(
        f"{HEAD} PREFIX xsd: <{PREFIXES['xsd']}> :a {{ {a} }} :b {{ {b} }} :c {{ {c} }} {a} {b}", ox.RdfFormat.TRIG
    )
    return store


class Queries:
    """Each side has the variables ?s (resource), ?a (name), ?n (number), ?d (date) and ?k (key), with its number."""

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.fresh = 0

    def pick(self, *options):
        """One of the options; those that are functions are called only when picked."""
        option = self.rng.choice(options)
        return option() if callable(option) else option

    def maybe(self, share, text):
        return self.pick(text) if self.rng.random() < share else ""

    def name(self):
        self.fresh += 1
        return f"?v{self.fresh}"

    def side(self, i):
        s, a, n, k = f"?s{i}", f"?a{i}", f"?n{i}", self.pick(f"?k{i}", f"?k{i}", "?k")
        core = self.pick(
            *[f"{s} :name {a} ."] * 4,
            f"{s} a :{'ABA'[i]} ; :name {a} .",
            f"{s} :name|:alt {a} .",
            f"{s} :knows/:name {a} .",
            f"{{ {s} :name {a} }} UNION {{ {s} :alt {a} }}",
            f"{s} :key [] OPTIONAL {{ {s} :alt {a} }}",
            f"{s} :name ?raw{i} BIND(LCASE(?raw{i}) AS {a})",
            f"{s} :knows _:b{i} . _:b{i} :name {a} .",
            f"[ :name {a} ; :knows {s} ] .",
            f'VALUES ({s} {a}) {{ (:a0 "abc") (UNDEF "ab") (:a1 UNDEF) (:a0 "abc") }}',
            f"{{ SELECT DISTINCT {s} {a} {{ {s} :name {a} ; :key ?k }} }}",
            f"{{ SELECT {s} (MIN(STR(?x)) AS {a}) {{ {s} :name ?x FILTER isLITERAL(?x) }} GROUP BY {s} }}",
        )
        more = [
            self.maybe(0.7, lambda: self.pick(f"{s} :n {n} .", f"OPTIONAL {{ {s} :n {n} }}")),
            self.maybe(
                0.5, lambda: self.pick(f"{s} :key {k} .", f"{s} :key {k} .", f"OPTIONAL {{ {s} :knows/:key {k} }}")
            ),
            self.maybe(0.2, f"OPTIONAL {{ {s} :date ?d{i} }}"),
            self.maybe(0.1, f"MINUS {{ {s} :key :k0 }}"),
            self.maybe(0.1, lambda: f"FILTER({self.test(i)})"),
        ]
        self.rng.shuffle(more)
        body = f"{core} {' '.join(more)}"
        return self.pick(
            body, body, f"{{ {body} }}", *[f"GRAPH :{'abc'[i]} {{ {body} }}"] * 2, f"GRAPH ?g {{ {body} }}"
        )

    def text(self, i):
        a = f"?a{i}"
        return self.pick(*[a] * 8, f"STR({a})", f"link:fold({a})", f'COALESCE({a}, "ab")', f'CONCAT({a}, "d")', '"abc"')

    def test(self, i):
        return self.pick(f"BOUND(?n{i})", f"?n{i} > 1", f"isIRI(?s{i})", f"?a{i}", f'link:jaroJoin(?a{i}, "abc", 0.7)')

    def measure(self, i, j):
        """A call's name and arguments, and a threshold that suits it."""
        i, j = self.pick((i, j), (j, i))
        texts = f"{self.text(i)}, {self.text(j)}"
        similarity = self.pick("0.5", "0.6", "0.8", "1", "0.25", "0.9", "0.5e0", "0", "2/3")
        return self.pick(
            *[("levenshtein", texts, self.pick("0", "1", "1", "2", "1.5"))] * 3,
            *[(self.pick(*SIMILARITIES), texts, similarity)] * 5,
            ("tfidf", f"{texts}, {self.pick(':a', ':b')}{self.maybe(0.5, GRAMS)}", similarity),
            ("mongeElkan", texts, similarity),
            ("jaccard", f'{texts}, "2grams"', similarity),
            (self.pick("euclidean", "manhattan"), f"?n{i}, ?n{j}", self.pick("0", "0.5", "1")),
            ("haversine", f"?n{i}, 0, ?n{j}, 0", "120"),
            ("days", f"?d{i}, ?d{j}", "0.5"),
        )

    def score(self, i, j, depth=2):
        if depth == 0 or self.rng.random() < 0.3:
            name, arguments, _ = self.measure(i, j)
            call = f"link:{name}({arguments})"
            return (
                call
                if name in (*SIMILARITIES, "tfidf")
                else self.pick(f"link:similarity({call})", f"1 / (1 + {call})", call)
            )
        x, y = self.score(i, j, depth - 1), self.score(i, j, depth - 1)
        return self.pick(
            f"0.5 * {x} + 0.5 * {y}",
            f"0.7 * ({x}) + ({y}) * 0.3",
            f"({x} + {y}) / 2",
            f"link:min({x}, {y})",
            f"link:max({x}, {y})",
            f"({x}) * ({y})",
            f"{x} - 0.2 * ({y})",
            f"1 - ({x})",
            f"-({x}) + 1",
            f"0.6 * ({x}) + 0.4 * COALESCE({y}, {self.pick('0', '0', '0.5', '0e0')})",
            f"IF({self.test(i)}, {x}, 0)",
            f"ABS({x} - ?n{i})",
            f"IF({self.plain(i, j)}, 1, {x})",
            f"{self.pick('ROUND', 'FLOOR', 'xsd:integer', 'xsd:float')}(4 * ({x})) / 4",
            f"1 - link:levenshtein(?a{i}, ?a{j}) / {self.pick(f'STRLEN(?a{i})', f'?n{j}')}",
        )

    def rule(self, i, j, depth=2):
        if depth and self.rng.random() < 0.5:
            x, y = self.rule(i, j, depth - 1), self.rule(i, j, depth - 1)
            plain = self.plain(i, j)
            return self.pick(
                f"{x} && {y}",
                f"({x} || {y})",
                f"{x} && !({y})",
                f"({x}) != ({y})",
                f"!(!({x}) || !({y}))",
                f"{x} && {plain}",
                f"{plain} && {x}",
                f"({x} || {plain})",
                f"IF({plain}, {x}, {y})",
            )
        name, arguments, threshold = self.measure(i, j)
        operator = self.pick("<", "<=", ">", ">=", "=", "!=")
        return self.pick(
            *[f"link:{name}Join({arguments}, {threshold})"] * 5,
            f"link:{name}({arguments}) {operator} {threshold}",
            f"{threshold} {operator} link:{name}({arguments})",
            f"!(link:{name}({arguments}) {operator} {threshold})",
            f"link:{name}({arguments}) IN (0, 1)",
            f"link:{name}Join({arguments}, {self.pick(f'?n{i}', f'STR(?n{j})', f'?n{i} / 2', f'?n{i} / ?n{j}')})",
            f"link:levenshtein(?a{i}, ?a{j}) <= STRLEN(?a{j}) / 3",
            f"link:soundex(?a{i}) = link:soundex(?a{j})",
            self.pick(f"LCASE(?a{i}) = LCASE(STR(?a{j}))", f"?n{i} = ?n{j}"),
            *[
                lambda: (
                    f"{self.score(i, j)} {self.pick('>=', '>=', '>', operator)} {self.pick('0.5', '0.6', '0.75', '1')}"
                )
            ]
            * 4,
        )

    def plain(self, i, j):
        equal = self.pick("=", "=", "!=")
        return self.pick(
            f"?s{i} != ?s{j}",
            f"STR(?s{i}) < STR(?s{j})",
            f"LANG(?a{i}) {equal} LANG(?a{j})",
            f"sameTerm(?n{i}, ?n{j})",
            *(f"?{variable}{i} {equal} ?{variable}{j}" for variable in "ankd"),
            lambda: self.test(i),
            lambda: self.test(j),
        )

    def condition(self, i, j):
        score, limit = self.name(), self.name()
        return self.pick(
            *[lambda: f"FILTER({self.rule(i, j)})"] * 5,
            lambda: f"BIND({self.score(i, j)} AS {score}) FILTER({score} >= 0.6)",
            lambda: f"BIND({self.rule(i, j)} AS {score}) FILTER({score})",
            lambda: (
                f"BIND({self.score(i, j, 0)} AS {score}) BIND(2 * {score} AS {limit}) "
                f"FILTER({limit} > 1 && BOUND({score}))"
            ),
            f"BIND(1 AS {limit}) FILTER link:levenshteinJoin(?a{i}, ?a{j}, {limit})",
            f"VALUES {limit} {{ 0 2 }} FILTER link:levenshteinJoin(?a{i}, ?a{j}, {limit})",
        )

    def extra(self):
        return self.pick(
            "OPTIONAL { ?s0 :knows ?s1 }",
            "OPTIONAL { ?s0 :key ?both . ?s1 :key ?both }",
            "MINUS { ?s0 :knows ?s1 }",
            "OPTIONAL { ?s0 :n ?m0 . ?s1 :n ?m1 FILTER(link:euclidean(?m0, ?m1) < 1) }",
            "MINUS { ?s0 :key ?j0 . ?s1 :key ?j1 FILTER(?j0 != ?j1) }",
            "{ ?s0 :key/^:key ?s1 } UNION { ?s0 :n ?m0 . ?s1 :alt ?m1 }",
            "BIND(?a0 = ?a1 AS ?same) FILTER(?same || link:jaroJoin(?a0, ?a1, 0.8))",
            "MINUS { ?s1 :alt ?a0 }",
            "?s0 :key ?k . ?s1 :key ?k .",
            "?s1 ?p ?k1 .",
            "FILTER NOT EXISTS { ?s0 :knows ?s1 }",
            lambda: f"BIND(CONCAT(STR(?a0), STR(?a1)) AS {self.name()})",
            lambda: f"BIND({self.score(0, 1, 1)} AS {self.name()})",
            lambda: f"FILTER({self.plain(0, 1)})",
            'VALUES ?a1 { "abc" "ab" UNDEF }',
        )

    def where(self):
        left, right, condition = self.side(0), self.side(1), self.condition(0, 1)
        parts = [left, right, condition, self.maybe(0.3, self.extra)]
        if self.rng.random() < 0.25:
            self.rng.shuffle(parts)
        whole = " ".join(parts)
        exists = self.pick("EXISTS", "NOT EXISTS")
        return self.pick(
            *[whole] * 8,
            f"{left} OPTIONAL {{ {right} {condition} }}",
            f"{left} OPTIONAL {{ {right} {condition} }} {self.extra()}",
            f"{left} FILTER {exists} {{ {right} {condition} }}",
            f"{left} FILTER({self.test(0)} || {exists} {{ {{ {right} {condition} }} }})",
            f"{left} BIND({exists} {{ {right} {condition} }} AS ?found)",
            f"{left} {{ {right} {condition} }}",
            f"?s0 a :A {self.pick('OPTIONAL', 'MINUS', f'FILTER {exists}', '', 'LATERAL')} {{ {whole} }}",
            f"{{ {whole} }} UNION {{ ?s0 :alt ?a1 }}",
            f"{{ {left} {right} }} UNION {{ ?s0 :alt ?a0 . ?s1 :alt ?a1 }} {condition}",
            f"{{ SELECT {self.pick('*', '?s0 ?a0 ?a1', 'DISTINCT ?a0 ?a1')} {{ {left} {right} }} }} {condition}",
            f"{{ SELECT ?s0 ?s1 ({self.score(0, 1, 1)} AS ?score) {{ {left} {right} }} }} FILTER(?score > 0.6)",
            f"{{ SELECT ?s0 (COUNT(*) AS ?count) {{ {whole} }} GROUP BY ?s0 }} ?s0 :key ?k",
            f"GRAPH {self.pick(':a', '?g', '?h', ':none')} {{ {whole} }}",
            lambda: f"{whole} GRAPH :c {{ ?s2 :name ?a2 ; :n ?n2 }} {self.condition(self.pick(0, 1), 2)}",
            lambda: f"{whole} OPTIONAL {{ GRAPH :c {{ ?s2 :name ?a2 }} {self.condition(self.pick(0, 1), 2)} }}",
        )

    def best(self):
        """A query for the best matches. Its order settles every tie, so that it has only one right answer."""
        left, right = self.side(0), self.side(1)
        score = self.pick(*[lambda: self.score(0, 1, 0)] * 2, lambda: self.score(0, 1, 1), lambda: self.score(0, 1))
        condition = self.pick(
            *[""] * 4,
            "FILTER(BOUND(?w))",
            "FILTER(?w >= 0.5)",
            lambda: f"FILTER({self.plain(0, 1)})",
            lambda: f"FILTER({self.plain(0, 1)} && BOUND(?w))",
            lambda: self.condition(0, 1),
        )
        inner = f"{right} BIND({score} AS ?w) {condition} {self.maybe(0.1, self.extra)}"
        by = self.pick("DESC(?w)", "DESC(?w)", "?w", "ASC(?w)")
        ties = self.pick("?s1 ?a1", "DESC(?s1) ?a1", "?a1 ?s1", "(STR(?s1) < STR(?s0)) ?s1 ?a1")
        page = f"LIMIT {self.pick(1, 1, 2, 3, 0, 50)} {self.maybe(0.2, 'OFFSET 1')}"
        outer = self.pick(*["?s0 ?a0 ?n0 ?d0 ?k0 ?k ?g"] * 4, "?a0 ?n0", "?s0 ?a0 ?k")
        extreme = self.pick("MAX", "MAX", "MIN")
        subquery = self.pick(
            *[f"SELECT {outer} ?s1 ?a1 (xsd:double(?w) AS ?x) {{ {inner} }} ORDER BY {by} {ties} ?k ?g {page}"] * 5,
            f"SELECT DISTINCT {outer} ?s1 {self.maybe(0.7, '?w')} {{ {inner} }} ORDER BY {by} ?s1 ?k ?g {page}",
            f"SELECT {outer} (xsd:double({extreme}(?w)) AS ?x) {{ {inner} }} GROUP BY {outer}",
            f"SELECT {outer} ?s1 ({extreme}(1e0 * ?w) AS ?x) {{ {inner} }} GROUP BY {outer} ?s1 "
            f"ORDER BY {'DESC' * (extreme == 'MAX')}(?x) ?s1 {outer} {page}",
            f"SELECT {outer} ?s1 {{ {inner} }}",
        )
        keys = self.pick("?s0", "?s0", "?s1", "?s0 ?s1", "?k")
        total = (
            f"(xsd:double({extreme}(?w)) AS ?x) {self.pick(*[''] * 5, '(COUNT(*) AS ?count)', '(MIN(STR(?a0)) AS ?y)')}"
        )
        unranked = self.pick(inner, f"SELECT {outer} ?s1 ?w {{ {inner} }}")
        having = f"HAVING({extreme}(?w) {self.pick('>=', '<', '=')} {self.pick('0.7', '1')})"
        return self.pick(
            *[f"SELECT * {{ {left} LATERAL {{ {subquery} }} }}"] * 3,
            f"SELECT * {{ {left} LATERAL {{ OPTIONAL {{ {subquery} }} }} }}",
            f"SELECT * {{ {left} LATERAL {{ {{ {subquery} }} ?s1 :key ?j FILTER(?j != ?s0) }} }}",
            f"SELECT * {{ {left} LATERAL {{ {self.maybe(0.3, 'OPTIONAL')} {{ {right} {self.condition(0, 1)} }} }} }}",
            f"SELECT * {{ {left} LATERAL {{ OPTIONAL {{ {{ {subquery} }} {self.extra()} }} }} }}",
            f"SELECT * {{ {left} LATERAL {{ {unranked} }} FILTER(?w > 0.6) }}",
            f"SELECT * {{ {{ SELECT {keys} {total} {{ {left} {inner} }} GROUP BY {keys} }} FILTER(?x >= 0.7) }}",
            f"SELECT {keys} {total} {{ {left} {inner} }} GROUP BY {keys}",
            f"SELECT {keys} {total} {{ {left} {inner} }} GROUP BY {keys} {having}",
            f"SELECT {total} {{ {left} {inner} }}",
            *[f"SELECT ?s0 ?s1 ?a1 (xsd:double(?w) AS ?x) {{ {left} {inner} }} ORDER BY {by} ?s0 {ties} {page}"] * 2,
        )

    def request(self):
        """A text, whether it is an update, and pyoxigraph's options for it."""
        if self.rng.random() < 0.3:
            return HEAD + self.best(), False, {}
        where = self.where()
        if self.rng.random() < 0.1:
            first = self.maybe(
                0.4, lambda: self.pick('INSERT DATA { :z :name "abc" } ;', "INSERT DATA { GRAPH :z { :z :z 1 } } ;")
            )
            using = self.maybe(0.3, "USING :a USING :b USING NAMED :a USING NAMED :b")
            change = (
                f"{self.maybe(0.2, 'WITH :a')} DELETE {{ ?s0 :key ?k0 }} INSERT {{ GRAPH :out {{ ?s0 :to ?s1, ?a1 }} }}"
            )
            return f"{HEAD}{first} {change} {using} WHERE {{ {where} }}", True, {}
        head, tail = self.pick(
            *[("SELECT *", "")] * 3,
            *[("SELECT ?s0 ?s1", "")] * 2,
            ("SELECT DISTINCT ?s0 ?a1", ""),
            lambda: (f"SELECT ?s0 ({self.score(0, 1, 1)} AS ?result)", ""),
            lambda: (f"SELECT ?s1 ({self.rule(0, 1, 0)} AS ?result) (!?result AS ?again)", ""),
            lambda: (
                f"SELECT ({self.score(0, 1, 0)} AS ?x) (?s0 AS ?y) (?x * 2 AS ?z) (BOUND(?x) AS ?w)",
                "ORDER BY ?z",
            ),
            ("SELECT ?s0 (MIN(link:levenshtein(?a0, ?a1)) AS ?best) (COUNT(*) AS ?all)", "GROUP BY ?s0"),
            ("SELECT (link:levenshtein(?a0, ?a1) AS ?edits)", "ORDER BY DESC(link:levenshtein(?a0, ?a1)) LIMIT 3"),
            ("SELECT *", "VALUES ?s0 { :a0 :a1 }"),
            ("ASK", ""),
            ("CONSTRUCT { ?s0 :to ?s1, ?a1 }", ""),
        )
        dataset = self.maybe(0.08, "FROM :a FROM :b FROM NAMED :a FROM NAMED :b")
        options = self.pick(
            *[{}] * 20,
            {"use_default_graph_as_union": True},
            {
                "default_graph": ox.NamedNode("urn:x:c"),
                "named_graphs": [ox.NamedNode("urn:x:a"), ox.NamedNode("urn:x:b")],
            },
            {"substitutions": {ox.Variable("s0"): ox.NamedNode("urn:x:a0")}},
        )
        return f"{HEAD}{head} {dataset} WHERE {{ {where} }} {tail}", False, options


def rows(result):
    if isinstance(result, ox.QueryBoolean):
        return Counter([bool(result)])
    if isinstance(result, ox.QueryTriples):
        return Counter(set(result))
    return Counter([tuple(result.variables), *(tuple(map(str, solution)) for solution in result)])


def copy_of(store):
    copy = ox.Store()
    copy.extend(store)
    return copy


def compare(seed, store, index=None, links=None):
    """What happened to one random request. Raises AssertionError if the planner and plain Oxigraph differ.

    With `links`, a LinkStore that has the same triples, that is asked and both are updated.
    """
    text, update, options = Queries(seed).request()
    plain, planned = (copy_of(store), copy_of(store)) if update and not links else (store, store)
    settings = {"prefixes": PREFIXES, "custom_functions": custom_functions(plain), **options}
    try:
        expected = plain.update(text, **settings) or Counter(plain) if update else rows(plain.query(text, **settings))
    except (SyntaxError, RuntimeError):
        return "invalid"
    links = links or LinkStore(planned)
    with warnings.catch_warnings(action="ignore"):
        plan = links.explain(text, index, run=True, **options) if seed % 3 or update else None
        got = links.update(text, index) or quads(links) if update else rows(links.query(text, index, **options))
        plan = plan or links.explain(text, index, run=True, **options)
    assert got == expected, f"seed {seed}: {text}\n{options}\nmissing {expected - got}\nextra {got - expected}"
    return "indexed" if any(join.index != "none" for join in plan.joins) else "not indexed"


def quads(links):
    return Counter(
        ox.Quad(*row) for row in links.query("SELECT ?s ?p ?o ?g { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }")
    )


def write(rng):
    """A random update, which may fail."""
    graph, other = rng.sample("abc", 2)
    subject, name = f":{rng.choice('abc')}{rng.randrange(4)}", ox.Literal(rng.choice(NAMES))
    fact = rng.choice([f":name {name}", f":alt {name}", f":n {rng.choice(NUMBERS)}", ":key :k0", "a :A", ":knows :a1"])
    place = rng.choice([f"GRAPH :{graph} {{ %s }}", f"GRAPH :{graph} {{ %s }}", "%s"])
    verb = rng.choice([":name", ":n", ":key", ":alt", "?p"])
    return HEAD + rng.choice(
        [
            *[f"INSERT DATA {{ {place % f'{subject} {fact}'} }}"] * 4,
            f"DELETE DATA {{ {place % f'{subject} {fact}'} }}",
            *[f"DELETE WHERE {{ {place % f'{subject} {verb} ?o'} }}"] * 2,
            f"DELETE WHERE {{ {place % f'?s {verb} {name}'} }}",
            f"DELETE {{ {place % '?s :name ?o'} }} INSERT {{ {place % f'?s :name {name}'} }} "
            f"WHERE {{ {place % '?s :name ?o; :key :k1'} }}",
            f"INSERT {{ {place % f'?s {fact}'} }} WHERE {{ SELECT ?s {{ ?s :name ?a . ?t :alt ?b "
            "FILTER(STRLEN(?a) = STRLEN(?b) && isIRI(?s)) } ORDER BY ?s LIMIT 1 }",
            f"WITH :{graph} INSERT {{ ?s {fact} }} WHERE {{ ?s :n ?n FILTER(?n > 1) }}",
            f"INSERT {{ GRAPH ?g {{ ?s {fact} }} }} WHERE {{ GRAPH ?g {{ ?s :knows {subject} }} }}",
            f"INSERT {{ GRAPH :{graph} {{ ?s ?p ?o }} }} USING :{other} WHERE {{ ?s ?p ?o; :key :k0 }}",
            f"INSERT DATA {{ {place % f'{subject} :key :k1'} }}; "
            f"INSERT {{ {place % f'?s {fact}'} }} WHERE {{ {place % '?s :key :k1'} }}",
            f"INSERT DATA {{ {place % f'{subject} {fact}'} }}; DROP GRAPH :absent",
            f"{rng.choice(['ADD', 'COPY'])} :{other} TO :{graph}",
        ]
    )


def interleave(seed, folder, steps=30):
    """Asks a few queries over and over of a store on disk, between writes, reopenings, damage and other programs."""
    rng, plain, outcomes = random.Random(seed), data(seed), Counter()
    ox.Store(folder).extend(plain)
    seeds, links = [rng.randrange(10**9) for _ in range(3)], LinkStore(folder)
    for _ in range(steps):
        step, update = rng.random(), write(rng)
        if step < 0.3:
            for store, settings in ((plain, {"prefixes": PREFIXES}), (links, {})):
                with suppress(RuntimeError, SparqlinkError), warnings.catch_warnings(action="ignore"):
                    store.update(update, **settings)
        elif step < 0.42:
            links.close()
            if step < 0.33:
                with suppress(RuntimeError):
                    plain.update(update, prefixes=PREFIXES)
                    ox.Store(folder).update(update, prefixes=PREFIXES)
            elif step < 0.36 and (files := sorted(Path(folder).glob("sparqlink-columns/*"))):
                file = rng.choice(files)
                file.write_bytes(file.read_bytes()[::-1]) if rng.random() < 0.5 else file.unlink()
            links = LinkStore(folder)
        else:
            outcomes[compare(rng.choice(seeds), plain, None, links)] += 1
    links.close()
    return outcomes


def main(count, first=0):
    outcomes = Counter()
    for seed in range(first, sys.maxsize):
        if outcomes.total() - outcomes["invalid"] >= count:
            break
        try:
            outcomes[compare(seed, data(seed // 20), INDEXES[seed // 4 % len(INDEXES)] if seed % 4 == 0 else None)] += 1
            if seed % 20 == 0:
                with TemporaryDirectory() as folder:
                    outcomes += interleave(seed, folder)
        except Exception as error:
            outcomes["different"] += 1
            print(f"{seed} {type(error).__name__}: {error}"[:3000], flush=True)
    print(dict(outcomes))
    return bool(outcomes["different"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
