"""How a table was read. This is recorded with its graph, so that nothing has to guess it back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self
from urllib.parse import unquote

from sparqlink.formats.names import row_iri

NUMBERS, DATES = ("integer", "decimal", "double"), ("date", "dateTime")


@dataclass(frozen=True)
class ColumnReading:
    """A column's type, and the spelling that most of its cells have."""

    type: str = "text"
    """One of text, boolean, iri and geometry, or the XSD name of a kind of number or date."""
    declared: bool = False
    """Whether the option `types` gave the type, so that more spellings are accepted."""
    undecided: bool = False
    """Whether it is text only because its cells left the type open, so that a later version may settle it."""
    separator: str | None = None
    """What stands between the values of one cell."""
    mark: str | None = None
    """The decimal mark, if a cell or an option has shown it."""
    group: str = ""
    """What stands between groups of thousands."""
    places: int = 0
    """The least number of decimal places."""
    order: str | None = None
    """The order of day and month, or a strptime pattern, if a cell or an option has shown it."""
    years_ahead: int = 0
    """How far a year of two digits may lie in the future."""
    template: str | None = None
    """Spells a date, for `str.format`; or has the words for true and false, with a slash between them."""


@dataclass(frozen=True)
class Layout:
    """Where a table stands in its file."""

    encoding: str | None = None
    """The code page, if an option has named one."""
    delimiter: str | None = None
    quotes: bool | None = None
    sheet: str | None = None
    has_header: bool = True
    totals: bool | None = None
    """Whether a last row called Total holds totals, if an option has said so."""


@dataclass(frozen=True)
class Reading:
    """All that decides which triples a table gives."""

    source: str
    """The file's name without its folder, or "" for a frame."""
    base: str
    id: str | None = None
    """The column of the ids. Without one, they are made from the cells."""
    id_is_set: bool = False
    """Whether an option chose that column. Only then are rows that share an id one resource."""
    id_is_value: bool = False
    """Whether the ids are data too, such as names, and so give triples."""
    ids_are_iris: bool = False
    """Whether an id such as rec:1 is an IRI."""
    has_repeated: bool = False
    """Whether an id has ever repeated, so that a row may have one and still be named by its cells."""
    layout: Layout = Layout()
    names: tuple[str, ...] = ()
    """What follows `col:` for each column, in their order."""
    signs: Mapping[str, str] = field(default_factory=dict)
    """The headers whose signs their names have lost, such as `Price €`, by those names."""
    columns: Mapping[str, ColumnReading] = field(default_factory=dict)
    """Those that have ever had a value."""

    def iri_of(self, id: str) -> str:
        return row_iri(id, self.base, as_iris=self.ids_are_iris)

    def id_of(self, iri: str) -> str | None:
        """Give the id that leads to an IRI, if it lies below the base."""
        start = row_iri("0", self.base)[:-1]
        return unquote(iri.removeprefix(start)) if iri.startswith(start) else None

    def shares_columns(self, names: list[str]) -> bool:
        """Tell whether a table with these columns may be another version of this one."""
        return 2 * len(set(names) & set(self.names)) >= min(len(names), len(self.names))

    def to_json(self) -> dict[str, Any]:
        columns = {name: vars(column) for name, column in self.columns.items()}
        return {**vars(self), "layout": vars(self.layout), "columns": columns}

    @classmethod
    def from_json(cls, given: dict[str, Any]) -> Self:
        columns = {name: ColumnReading(**column) for name, column in given["columns"].items()}
        return replace(cls(**given), layout=Layout(**given["layout"]), names=tuple(given["names"]), columns=columns)
