"""What a store of format 1 needs to go on as one of format 2. Each part is migrated by the next run that reads it.

Format 2 records how tables were read, which `formats/tables/adoption.py` works out for format 1. It also sums the
triples of an input graph by another hash, which is far quicker to work out from columns.
"""

import hashlib
import re

import pyoxigraph as ox

from sparqlink.jobs.graphs.records import Record
from sparqlink.storage.triples import Triples

_UNLABELLED = re.compile(rb"_:|\S+ \S+ (?:_:|<<)")


def recorded_hash(record: Record, triples: Triples) -> int | None:
    """Give the hash of what the last run left in an input graph, which now has these triples, or None if it is
    unknown."""
    if (checksum := record.get("link:checksum")) is None:
        return record.get("link:contentHash", 0)  # type: ignore[no-any-return]
    total = 0
    for chunk in triples.lines():
        canonical = (
            ox.serialize(ox.parse(chunk, ox.RdfFormat.TURTLE, lenient=True), format=ox.RdfFormat.N_TRIPLES) or b""
        )
        for line in canonical.split(b"\n")[:-1]:
            line = re.sub(rb"_:\S+", b"_:", line) if _UNLABELLED.match(line) else line
            total += int.from_bytes(hashlib.sha256(line).digest()[:8], "little")
    return triples.checksum() if total % 2**64 == checksum else None
