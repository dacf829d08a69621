"""Name the function that a query calls and SPARQL lacks. Oxigraph only says that some later token is wrong."""

from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from sparqlink.errors import QueryError
from sparqlink.measures.cleaners import local_name
from sparqlink.measures.functions import link_functions
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.outline import is_update
from sparqlink.sparql.syntax.parse import parse
from sparqlink.sparql.syntax.tree import position

_BUILTINS = """STR LANG LANGMATCHES LANGDIR DATATYPE BOUND IRI URI BNODE RAND ABS CEIL FLOOR ROUND CONCAT SUBSTR STRLEN
REPLACE UCASE LCASE ENCODE_FOR_URI CONTAINS STRSTARTS STRENDS STRBEFORE STRAFTER YEAR MONTH DAY HOURS MINUTES SECONDS
TIMEZONE TZ NOW UUID STRUUID MD5 SHA1 SHA256 SHA384 SHA512 COALESCE IF STRLANG STRLANGDIR STRDT SAMETERM ISIRI ISURI
ISBLANK ISLITERAL ISNUMERIC HASLANG HASLANGDIR REGEX ISTRIPLE TRIPLE SUBJECT PREDICATE OBJECT ADJUST"""
_FROM_SQL = {"LOWER": "LCASE", "UPPER": "UCASE", "LENGTH": "STRLEN", "LEN": "STRLEN", "SUBSTRING": "SUBSTR"}


@contextmanager
def naming_unknown_functions(text: str) -> Iterator[None]:
    try:
        yield
    except QueryError as error:
        if "not valid SPARQL" not in str(error):
            raise
        builtins = _BUILTINS.split()
        for node in parse(text, update=is_update(text), prefixes=PREFIXES, base_iri=None).walk():
            if node.kind == "builtin" and node.value not in builtins:
                own = {(name := local_name(each.value)).upper(): f"link:{name}" for each in link_functions(None)}
                meant = own | {name: name for name in builtins} | _FROM_SQL
                hint = "".join(f": did you mean {meant[each]}?" for each in get_close_matches(node.value, meant, 1))
                written = text[node.start : node.start + len(node.value)]
                raise QueryError(f"there is no function {written}{hint}", *position(text, node.start)) from None
        raise
