"""From listed links and people's decisions to the classes to link, and the true and false pairs among them."""

import warnings
from collections.abc import Iterable

from sparqlink.engine import Engine
from sparqlink.errors import SparqlinkError, SparqlinkWarning
from sparqlink.jobs import decisions, owned_graphs
from sparqlink.learning.matching import ClassPair, Pair, match_classes, match_properties
from sparqlink.learning.profiles import Contents, Profile
from sparqlink.learning.truth import Link, Resources, Truth, resolve
from sparqlink.messages import counted

_ENOUGH = 20
"""Listed links that can take the anchors' place."""


def verdicts_on(engine: Engine, graph: str) -> dict[Link, bool]:
    """Whether each pair that a person has judged was accepted."""
    made = decisions(engine, graph) if graph in owned_graphs(engine) else []
    return {(each.source, each.target): each.decision == "accept" for each in reversed(made)}


def resources_of(contents: tuple[Contents, Contents]) -> tuple[Resources, Resources]:
    source, target = (Resources(sorted(side.resources), side.resources.__contains__) for side in contents)
    return source, target


def pair_up(
    contents: tuple[Contents, Contents],
    types: tuple[str | None, str | None],
    listed: Truth,
    verdicts: dict[Link, bool],
) -> tuple[ClassPair, list[Pair], list[Pair]]:
    """The classes to link with their matching properties, and the true and the false pairs among their resources."""
    known = resources_of(contents)
    exists = known[0].exists, known[1].exists
    turned = {(a, b) if exists[0](a) and exists[1](b) else (b, a): verdict for (a, b), verdict in verdicts.items()}
    links = resolve(listed, known, ()).links + [link for link, accepted in turned.items() if accepted]
    sides = [
        side.profiles_for(type, [link[end] for link in links if exists[end](link[end])])
        for end, (side, type) in enumerate(zip(contents, types, strict=True))
    ]
    classes = next(iter(match_classes(*sides)), None) or ClassPair(sides[0][0], sides[1][0], [], [])
    source, target = classes.source, classes.target
    likely = {(source.resources[a], target.resources[b]) for a, b in classes.anchors}
    truth = resolve(listed, known, likely)
    _check_listed(truth.links or truth.non_links, source, target)
    labels = dict.fromkeys(truth.non_links, False) | dict.fromkeys(truth.links, True) | turned
    true, false = (
        _numbered((k for k, v in labels.items() if v == verdict), source, target) for verdict in (True, False)
    )
    if true:
        classes = match_properties(source, target, true if len(true) >= _ENOUGH else true + classes.anchors)
    if not classes.properties:
        names = ("; ".join(each.name for each in side.properties) or "none" for side in (source, target))
        raise SparqlinkError("no property of the source ({}) has values like one of the target ({})".format(*names))
    return classes, true, false


def _numbered(links: Iterable[Link], source: Profile, target: Profile) -> list[Pair]:
    known = (link for link in links if link[0] in source.numbers and link[1] in target.numbers and link[0] != link[1])
    return sorted((source.numbers[a], target.numbers[b]) for a, b in known)


def _check_listed(links: list[Link], source: Profile, target: Profile) -> None:
    strays = [(a, b) for a, b in links if a not in source.numbers or b not in target.numbers]
    if not strays:
        return
    example = strays[0][strays[0][0] in source.numbers]
    if len(strays) == len(links):
        raise SparqlinkError(
            f"no link of the truth joins a source and a target: there is no <{example}>. The resources look like "
            f"<{source.resources[0]}> and <{target.resources[0]}>; for a table, check which column is its id"
        )
    message = f"left out {counted(len(strays), 'link')} of the truth whose resources are not there, such as <{example}>"
    warnings.warn(message, SparqlinkWarning, stacklevel=2)
