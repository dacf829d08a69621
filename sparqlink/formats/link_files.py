"""Links with their scores as SSSOM and the Alignment format. Each writer returns its count."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, BinaryIO, NamedTuple, TextIO

from sparqlink.errors import counted
from sparqlink.formats.curies import Curies
from sparqlink.formats.notes import Notes
from sparqlink.formats.truth.alignment import ALIGNMENT
from sparqlink.formats.truth.relations import relation_of
from sparqlink.prefixes import PREFIXES, XSD

LinkRow = tuple[str, str, str, float | None, bool]
"""Source, predicate, target, score, and whether a person accepted it."""

UNSPECIFIED_LICENSE = "https://w3id.org/sssom/license/unspecified"
_SSSOM_COLUMNS = ("subject_id", "predicate_id", "object_id", "mapping_justification", "similarity_score")
_LABEL_COLUMNS = ("subject_label", "object_label")
_SIGNS = {"=": "=", "~": "=", "<": "<", ">": ">", "%": "%"}
"""The relations that the Alignment format has a sign for."""


@dataclass(frozen=True)
class MappingSet:
    """What an SSSOM file says besides its links."""

    id: str
    license: str
    matching: str
    """The justification of the links that no person accepted."""
    prefixes: Mapping[str, str]
    """Those that the user has declared."""


class Mappings(NamedTuple):
    """The links of one predicate. The IRIs and labels are Arrow's strings, of the sources and of the targets."""

    predicate: str
    iris: Sequence[Any]
    labels: Sequence[Any]
    scores: Any
    accepted: Any


def write_sssom(parts: Sequence[Mappings], output: BinaryIO, about: MappingSet, notes: Notes) -> int:
    import numpy as np
    import pyarrow as pa

    from sparqlink.formats.table_files import delimited_lines
    from sparqlink.storage.columns.arrow import as_buffer, converted, matching, sizes, strings, take

    def tidied(labels: list[str]) -> list[str]:
        return [" ".join(label.replace("\0", "").split()) for label in labels]

    curie, unscaled, lines = Curies(about.prefixes), 0, []
    labelled = any(sizes(labels).any() for part in parts for labels in part.labels)
    reasons = strings([f"semapv:{about.matching}", "semapv:ManualMappingCuration"])
    for predicate, iris, labels, scores, accepted in (part for part in parts if len(part.scores)):
        for first in iris[0][0].as_py(), predicate, iris[1][0].as_py():  # prefixes are declared in this order
            curie(first)
        unscaled += int(((scores < 0) | (scores > 1)).sum())
        distinct, places = np.unique(scores, return_inverse=True)
        spelled = take(strings([repr(score) if 0 <= score <= 1 else "" for score in distinct.tolist()]), places)
        source, target = map(curie.of_all, iris)
        columns = [source, take(strings([curie(predicate)]), 0 * places), target, take(reasons, 1 * accepted), spelled]
        columns += [converted(each, tidied, matching(each, "[!-~]+( [!-~]+)*"), each) for each in labels if labelled]
        lines.append(delimited_lines(pa.Table.from_arrays(columns, list("1234567")[: len(columns)]), "\t", "\n"))
    # sssom-py takes an IRI such as urn:links for a CURIE, and wants its prefix declared.
    schemes = {iri.partition(":")[0] for iri in (about.id, about.license) if "://" not in iri}
    namespaces = {f"{scheme}:": scheme for scheme in sorted(schemes - set(curie.used.values()))} | curie.used
    head = ["#curie_map:", *(f"#  {prefix}: {_yaml(namespace)}" for namespace, prefix in namespaces.items())]
    head += [f"#mapping_set_id: {_yaml(about.id)}", f"#license: {_yaml(about.license)}", "#mapping_tool: sparqlink"]
    output.write("\n".join([*head, "\t".join(_SSSOM_COLUMNS + _LABEL_COLUMNS * labelled), ""]).encode())
    for part in lines:
        output.write(as_buffer(part))
    if unscaled:
        notes.warn(f"left out {counted(unscaled, 'score')} beyond 0 to 1, which SSSOM does not allow")
    return sum(map(len, lines))


def write_alignment(links: Iterable[LinkRow], output: TextIO, ontologies: Sequence[str], notes: Notes) -> int:
    """Write an Alignment between two ontologies, which are given by their IRIs."""
    output.write(
        '<?xml version="1.0" encoding="utf-8"?>\n'
        f'<rdf:RDF xmlns="{ALIGNMENT}#" xmlns:rdf="{PREFIXES["rdf"]}">\n'
        "<Alignment>\n  <xml>yes</xml>\n  <level>0</level>\n  <type>**</type>\n"
    )
    for tag, iri in zip(("onto1", "onto2"), map(escape, ontologies), strict=True):
        output.write(f'  <{tag}><Ontology rdf:about="{iri}"><location>{iri}</location></Ontology></{tag}>\n')
    written = unscaled = 0
    for source, predicate, target, score, decided in links:
        relation = _SIGNS.get(relation_of(predicate), predicate)
        measure = 1.0 if decided or score is None else min(max(score, 0.0), 1.0)
        unscaled += not decided and score is not None and measure != score
        output.write(
            "  <map>\n    <Cell>\n"
            f'      <entity1 rdf:resource="{escape(source)}"/>\n'
            f'      <entity2 rdf:resource="{escape(target)}"/>\n'
            f"      <relation>{escape(relation)}</relation>\n"
            f'      <measure rdf:datatype="{XSD}float">{measure}</measure>\n'
            "    </Cell>\n  </map>\n"
        )
        written += 1
    output.write("</Alignment>\n</rdf:RDF>\n")
    if unscaled:
        notes.warn(f"cut {counted(unscaled, 'score')} to the range of an Alignment's measures, 0 to 1")
    return written


def _yaml(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
