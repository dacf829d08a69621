"""The script that `uploads` runs to try a file: it reads all of it, within limits on memory and on what it yields."""

import json
import sys
import warnings

from sparqlink.errors import SparqlinkError
from sparqlink.formats.loading import read_source
from sparqlink.formats.names import named_node
from sparqlink.formats.options import ReadOptions
from sparqlink.server.conversion import BAD_SYNTAX, limit_memory


def try_file(path: str, graph: str, options: str, size: str, max_body: str) -> int:
    """Cells are short, and Parquet and xlsx are packed, so a table may yield as much as a CSV file of the limit."""
    limit_memory(2**30 + 50 * int(max_body), "RLIMIT_DATA")
    warnings.simplefilter("ignore")
    try:
        target = graph and named_node(graph).value
        source = read_source(path, None, target, ReadOptions.from_keywords(json.loads(options)))
        room = 2**24 + (20 * int(size) if source.table is None else 60 * int(max_body))
        for chunk in (chunk for triples in source.graphs.values() for chunk in triples.lines(first=1)):
            if (room := room - len(chunk)) < 0:
                return 1
    except SparqlinkError as error:
        sys.stdout.buffer.write(str(error)[:2000].encode(errors="replace"))
        return BAD_SYNTAX
    return 0


if __name__ == "__main__":
    sys.exit(try_file(*sys.argv[1:]))
