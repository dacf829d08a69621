"""A resource's values, in short, for a person who has to judge a link on a terminal."""

from itertools import groupby

import pyoxigraph as ox

from sparqlink.jobs.graphs.catalog import written_graphs
from sparqlink.jobs.selection.policy import SYMMETRIC
from sparqlink.measures.cleaners import local_name
from sparqlink.storage.store import Store

_SHOWN_VALUES = 8
_WIDTH = 150


def values_of(store: Store, iri: str, most: int = _SHOWN_VALUES) -> dict[str, str]:
    """Give a resource's values and those one step away, or there a local name. What jobs have written is left out."""
    found, written = [], set(map(ox.NamedNode, written_graphs(store)))

    def about(node: ox.NamedNode | ox.BlankNode) -> list[ox.Quad]:
        return [quad for quad in store.quads_for_pattern(node, None, None) if quad.graph_name not in written]

    for _, predicate, value, _ in about(ox.NamedNode(iri)):
        name = local_name(predicate.value)
        if isinstance(value, ox.Literal):
            found.append((0, name, value.value))
        elif not isinstance(value, ox.Triple) and name != "type" and predicate.value not in SYMMETRIC:
            further = about(value)
            values = [
                (1, f"{name}/{local_name(quad.predicate.value)}", quad.object.value)
                for quad in further
                if isinstance(quad.object, ox.Literal)
            ]
            found += values or ([(2, name, local_name(value.value))] if isinstance(value, ox.NamedNode) else [])
    names = groupby(sorted(set(found)), key=lambda each: each[1])
    return dict([(name, " | ".join(each[2] for each in same)) for name, same in names][:most])


def one_line(values: dict[str, str]) -> str:
    """Long values are cut so that all fit, and nothing in them can steer a terminal."""
    room = max(30, _WIDTH // max(1, sum(len(text) > 30 for text in values.values())))
    line = "; ".join(f"{name}: {text[:room]}{'…' * (len(text) > room)}" for name, text in values.items())
    return printable(line) or "(no values in the store)"


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
