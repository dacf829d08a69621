"""Read Parquet and GeoParquet files."""

import json
import re
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.geojson import check_system
from sparqlink.formats.tables.grid import Grid
from sparqlink.formats.tables.typed import TypedColumn, arrow_columns, typed_grid
from sparqlink.storage.columns.arrow import numbers, strings

_COLLECTION = re.compile(rb"\x01(?:\x07\x00|\xef\x03|\xd7\x07|\xbf\x0b)\x00\x00")
"""How little-endian WKB begins a GeometryCollection. GEOS recurses into each, and crashes on too many."""
_MOST_COLLECTIONS = 1_000


def read_parquet(content: bytes, notes: Notes) -> Grid:
    """Its columns keep their types. As in a frame, those of a named pandas index come first, and any other is left
    out."""
    try:
        table = pq.ParquetFile(pa.BufferReader(content), pre_buffer=False).read(use_threads=False)
        table.validate(full=True)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        for each in index:
            if isinstance(each, dict) and each["name"] is not None:  # evenly spaced numbers, of which the ends are kept
                steps = range(each["start"], each["stop"], each["step"])
                table = table.add_column(0, str(each["name"]), numbers(steps)) if len(steps) == len(table) else table
        geometries = json.loads((table.schema.metadata or {}).get(b"geo", "{}")).get("columns", {})
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        mend = "it may be damaged or cut short, so write or copy it again"
        raise notes.error(f"this is not a readable Parquet file ({str(error).strip()}): {mend}") from None
    table = table.select([at for at, name in enumerate(table.column_names) if not name.startswith("__index_level_")])
    table = table.replace_schema_metadata({"geo": table.schema.metadata[b"geo"]} if geometries else None)
    columns = []
    for name, values in sorted(zip(table.column_names, table.columns, strict=True), key=lambda c: c[0] not in index):
        columns += (
            [_shapes(name, values, geometries[name], notes)]
            if name in geometries
            else arrow_columns(name, values, notes)
        )
    if not columns:
        raise notes.error("the table has no columns")
    return typed_grid("parquet", columns, "row", lambda row: row + 1, lambda: table)


def _shapes(name: str, values: Any, about: dict[str, Any], notes: Notes) -> TypedColumn:
    import shapely

    if system := about.get("crs"):
        id = system.get("id", {}) if isinstance(system, dict) else {"code": system}
        check_system(f"{id.get('authority', '')}:{id.get('code', 'an unnamed system')}".lstrip(":"), notes)
    shapes = values.to_pylist()
    for row, shape in enumerate(shapes, 1):
        if isinstance(shape, bytes) and len(_COLLECTION.findall(shape)) > _MOST_COLLECTIONS:
            raise notes.error(f"a geometry has over {_MOST_COLLECTIONS:,} collections: flatten it", row, "row")
    try:
        texts = shapely.to_wkt(shapely.from_wkb(shapes), rounding_precision=-1, output_dimension=2)
    except (shapely.errors.ShapelyError, TypeError, ValueError) as error:
        raise notes.error(
            f"the column {name!r} holds no geometries in WKB ({error}): save it with that encoding"
        ) from None
    return TypedColumn(name, strings([text or "" for text in texts]), "geometry")
