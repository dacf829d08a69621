"""Links with their scores as SSSOM and the Alignment format. Each writer streams, and returns its count."""

import csv
import json
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TextIO

from sparqlink.errors import counted
from sparqlink.formats.curies import Curies
from sparqlink.formats.notes import Notes
from sparqlink.formats.spreadsheets import as_text_cell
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
    label_of: Callable[[str], str]
    """A resource's label, or the empty string."""


def write_sssom(links: Iterable[LinkRow], output: TextIO, about: MappingSet, notes: Notes) -> int:
    """The rows wait in a file until all prefixes are known, and whether any row has a label."""
    curie, written, unscaled, labelled = Curies(about.prefixes), 0, 0, False
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as rows:
        writer = csv.writer(rows, delimiter="\t", lineterminator="\n")
        for source, predicate, target, score, decided in links:
            scaled = score is not None and 0 <= score <= 1
            unscaled += score is not None and not scaled
            labels = [as_text_cell(" ".join(about.label_of(end).replace("\0", "").split())) for end in (source, target)]
            labelled = labelled or any(labels)
            reason = f"semapv:{'ManualMappingCuration' if decided else about.matching}"
            writer.writerow([*map(curie, (source, predicate, target)), reason, score if scaled else "", *labels])
            written += 1
        # sssom-py takes an IRI such as urn:links for a CURIE, and wants its prefix declared.
        schemes = {iri.partition(":")[0] for iri in (about.id, about.license) if "://" not in iri}
        namespaces = {f"{scheme}:": scheme for scheme in sorted(schemes - set(curie.used.values()))} | curie.used
        output.write("#curie_map:\n")
        output.writelines(f"#  {prefix}: {_yaml(namespace)}\n" for namespace, prefix in namespaces.items())
        output.write(
            f"#mapping_set_id: {_yaml(about.id)}\n#license: {_yaml(about.license)}\n#mapping_tool: sparqlink\n"
        )
        output.write("\t".join(_SSSOM_COLUMNS + _LABEL_COLUMNS * labelled) + "\n")
        rows.seek(0)
        output.writelines(rows if labelled else (row.removesuffix("\t\t\n") + "\n" for row in rows))
    if unscaled:
        notes.warn(f"left out {counted(unscaled, 'score')} beyond 0 to 1, which SSSOM does not allow")
    return written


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
