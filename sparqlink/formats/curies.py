"""IRIs as the CURIEs of an SSSOM file."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import count
from string import ascii_letters, digits
from typing import Any

from sparqlink.prefixes import PREFIXES

BUILT_IN = {
    **{prefix: PREFIXES[prefix] for prefix in ("owl", "rdf", "rdfs", "skos", "xsd")},
    "linkml": "https://w3id.org/linkml/",
    "semapv": "https://w3id.org/semapv/vocab/",
    "sssom": "https://w3id.org/sssom/",
}
"""SSSOM allows these no other meaning."""
_USUAL = {
    "wd": "http://www.wikidata.org/entity/",
    "wdt": "http://www.wikidata.org/prop/direct/",
    "dbr": "http://dbpedia.org/resource/",
    "dbo": "http://dbpedia.org/ontology/",
    "geonames": "https://sws.geonames.org/",
    "gnd": "https://d-nb.info/gnd/",
    "viaf": "http://viaf.org/viaf/",
    "orcid": "https://orcid.org/",
    "ror": "https://ror.org/",
    "doi": "https://doi.org/",
    "mesh": "http://id.nlm.nih.gov/mesh/",
    "uniprot": "http://purl.uniprot.org/uniprot/",
    "SCTID": "http://snomed.info/id/",
    "EFO": "http://www.ebi.ac.uk/efo/EFO_",
    "Orphanet": "http://www.orpha.net/ORDO/Orphanet_",
    "oboInOwl": "http://www.geneontology.org/formats/oboInOwl#",
}
_BY_PATTERN = re.compile(
    r"http://purl\.obolibrary\.org/obo/([A-Za-z][A-Za-z0-9]*)_(?=.)|https?://identifiers\.org/([A-Za-z][\w.]*)[/:](?=.)",
    re.ASCII,
)
_NAMED_PAGES = re.compile(r"https?://[^/]+/(?:resource|entity|wiki)/(?=.)")
"""After these comes a name, which may hold a slash, as AC/DC does."""
_HOST = re.compile(r"\w+://[^/]+/|urn:[^:/]+[:/]")
_MOST_OF_A_HOST = 10
_YAML_WORDS = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")


class Curies:
    """Shortens IRIs with the `declared` prefixes, else the usual ones, else one made up from the namespace."""

    def __init__(self, declared: Mapping[str, str]) -> None:
        self.used = {BUILT_IN["semapv"]: "semapv"}
        """The prefix of each namespace."""
        valid = {prefix: iri for prefix, iri in declared.items() if re.fullmatch(r"[A-Za-z]\w*", prefix, re.ASCII)}
        self._known: dict[str, str] = {}
        self._taken = {"urn", "http", "https", *_YAML_WORDS}
        for prefix, namespace in (*BUILT_IN.items(), *valid.items(), *PREFIXES.items(), *_USUAL.items()):
            if namespace not in self._known and prefix.lower() not in self._taken:
                self._known[namespace] = prefix
                self._taken.add(prefix.lower())
        self._longest_known = re.compile("|".join(map(re.escape, sorted(self._known, key=len, reverse=True))))
        self._known.setdefault("urn:", "urn")
        self._namespaces: Counter[str] = Counter()
        self._numbers: dict[str, Iterator[int]] = defaultdict(lambda: count(2))

    def __call__(self, iri: str) -> str:
        known, pattern = self._longest_known.match(iri), _BY_PATTERN.match(iri)
        if found := max(filter(None, (known, pattern)), key=re.Match.end, default=None):
            cut = found.end()
        else:
            cut = self._namespace_end(iri)
        word = self._known.get(iri[:cut]) or (pattern[1] or pattern[2] if pattern else _word_of(iri[:cut]))
        namespace = iri[:cut]
        if namespace not in self.used:
            self.used[namespace] = self._known.get(namespace) or self._new_prefix(word)
        return f"{self.used[namespace]}:{iri[cut:]}"

    def of_all(self, iris: Any) -> Any:
        """Shorten Arrow's strings. IRIs that differ only in their last letters and digits are mostly cut alike."""
        import numpy as np
        import pyarrow.compute as pc

        from sparqlink.storage.columns.arrow import as_numpy, converted, joined, sizes, starts_of, strings
        from sparqlink.storage.columns.conversion import pieces_of

        coded = (stems := pc.ascii_rtrim(iris, ascii_letters + digits)).dictionary_encode()
        if 8 * len(coded.dictionary) > len(iris):
            return strings(list(map(self, iris.to_pylist())))
        codes, bounds = as_numpy(coded.indices), starts_of(iris)
        shortened, alike = [], []
        for stem, row in zip(coded.dictionary.to_pylist(), np.unique(codes, return_index=True)[1], strict=True):
            rest = (iri := iris[row].as_py()).removeprefix(stem)
            is_cut_early = not any(known.startswith(stem) and known != stem for known in self._known)
            alike.append(bool(rest) and is_cut_early and stem[-1] in "/#_:")
            shortened.append(self(iri).removesuffix(rest) if alike[-1] else "")
        rests = pieces_of(np.frombuffer(iris.buffers()[2], np.uint8), bounds[:-1] + sizes(stems), bounds[1:])
        common = np.array(alike)[codes] & (sizes(rests) > 0)
        results = joined(strings(shortened).take(coded.indices), rests)
        return converted(iris, lambda others: list(map(self, others)), common, results)

    def _namespace_end(self, iri: str) -> int:
        """Find where an unknown namespace ends. A host whose IRIs each seem to have their own gets one for the rest."""
        if named := _NAMED_PAGES.match(iri):
            return named.end()
        cut = max(iri.rfind("/", 0, -1), iri.rfind("#", 0, -1)) + 1 or iri.rfind(":", 0, -1) + 1 or len(iri)
        host = _HOST.match(iri)
        if host and iri[:cut] not in self.used:
            self._namespaces[host[0]] += 1
            return host.end() if self._namespaces[host[0]] > _MOST_OF_A_HOST else cut
        return cut

    def _new_prefix(self, word: str) -> str:
        prefix = word
        while prefix.lower() in self._taken:
            prefix = f"{word}{next(self._numbers[word])}"
        self._taken.add(prefix.lower())
        return prefix


def _word_of(namespace: str) -> str:
    host = re.match(r"https?://(?:www\.)?(?:[^/]*\.)?([a-zA-Z]\w*)\.\w+[/:]", namespace, re.ASCII)
    return str(host[1] if host else re.findall("[a-zA-Z][a-zA-Z0-9]*", namespace)[-1]).lower()
