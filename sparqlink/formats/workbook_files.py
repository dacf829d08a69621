"""Write a table as an Excel workbook of one sheet (ECMA-376, SpreadsheetML).

openpyxl makes an object of each cell, which takes minutes for a full sheet, so the XML is spelled by Arrow's kernels.
Text is written as inline strings, which a spreadsheet never runs.
"""

import re
import zipfile
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.errors import SparqlinkError
from sparqlink.formats.table_files import as_strings
from sparqlink.formats.tables.cells import (
    Strings,
    as_buffer,
    converted,
    is_filled,
    joined,
    number,
    numbered,
    strings,
    text,
)

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_576, 16_384, 32_767
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_MEDIA = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_DATE, _TIME, _HEADER = 1, 2, 3
"""Places among the styles below."""
_PARTS = {
    "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
    '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    '<Default Extension="xml" ContentType="application/xml"/>'
    f'<Override PartName="/xl/workbook.xml" ContentType="{_MEDIA}.sheet.main+xml"/>'
    f'<Override PartName="/xl/worksheets/sheet1.xml" ContentType="{_MEDIA}.worksheet+xml"/>'
    f'<Override PartName="/xl/styles.xml" ContentType="{_MEDIA}.styles+xml"/></Types>',
    "_rels/.rels": f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
    f'<Relationship Id="rId1" Type="{_RELATIONS}/officeDocument" Target="xl/workbook.xml"/></Relationships>',
    "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATIONS}">'
    '<sheets><sheet name="Sheet1" sheetId="1" r:id="rId1"/></sheets></workbook>',
    "xl/_rels/workbook.xml.rels": f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
    f'<Relationship Id="rId1" Type="{_RELATIONS}/worksheet" Target="worksheets/sheet1.xml"/>'
    f'<Relationship Id="rId2" Type="{_RELATIONS}/styles" Target="styles.xml"/></Relationships>',
    "xl/styles.xml": f'<styleSheet {_MAIN}><numFmts count="2"><numFmt numFmtId="164" formatCode="yyyy\\-mm\\-dd"/>'
    '<numFmt numFmtId="165" formatCode="yyyy\\-mm\\-dd\\ hh:mm:ss"/></numFmts><fonts count="2">'
    '<font><sz val="11"/><name val="Calibri"/></font><font><b/><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill>'
    '</fills><borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
    '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs><cellXfs count="4">'
    + "".join(
        f'<xf numFmtId="{id}" fontId="{font}" fillId="0" borderId="0" xfId="0" applyNumberFormat="1" applyFont="1"/>'
        for id, font in ((0, 0), (164, 0), (165, 0), (0, 1))
    )
    + '</cellXfs><cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>',
}
_SPECIAL = r"[&<>\x00-\x08\x0b-\x1f\x{fffe}\x{ffff}]|_x[0-9a-fA-F]{4}_"
_UNSPELLABLE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"})
_EPOCH, _FIRST_DAY, _LAST_DAY = 25_569.0, 61.0, 2_958_465.0
"""Excel's numbers for 1970-01-01, for 1900-03-01, before which it counts wrongly, and for 9999-12-31."""


def write_workbook(batches: Iterator[Any], output: BinaryIO) -> None:
    first = next(batches)
    if first.num_columns > _MOST_COLUMNS:
        raise _too_large(f"{_MOST_COLUMNS:,} columns")
    header = pa.Table.from_arrays([strings([name]) for name in first.column_names], first.column_names)
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in _PARTS.items():
            archive.writestr(name, _DECLARATION + content)
        with archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
            sheet.write(_opening(header, first).encode())
            line = size = 1
            for batch in chain([header, first], batches):
                if line + len(batch) - 1 > _MOST_ROWS:
                    raise _too_large(f"{_MOST_ROWS:,} rows")
                lines = numbered(line, len(batch)).cast(pa.string())
                cells = [_cells(column, _HEADER * (batch is header)) for column in batch.columns]
                content = as_buffer(joined('<row r="', lines, '">', *cells, "</row>"))
                line, size = line + len(batch), size + len(content)
                if size > zipfile.ZIP64_LIMIT - 100:
                    raise _too_large("2 GB of text")
                sheet.write(content)
            sheet.write(b"</sheetData></worksheet>")


def _opening(header: Any, first: Any) -> str:
    """The header stays in view, and each column is about as wide as its first cells."""
    samples = zip(header.columns, first.slice(0, 100).columns, strict=True)
    widths = [max(len(cell) for each in sample for cell in as_strings(each).to_pylist()) for sample in samples]
    columns = (
        f'<col min="{at}" max="{at}" width="{min(w + 3, 50)}" customWidth="1"/>' for at, w in enumerate(widths, 1)
    )
    pane = '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'
    view = f'<sheetViews><sheetView workbookViewId="0">{pane}</sheetView></sheetViews>'
    return f"{_DECLARATION}<worksheet {_MAIN}>{view}<cols>{''.join(columns)}</cols><sheetData>"


def _cells(column: Any, style: int) -> Strings:
    """Each value's element. One that a sheet cannot hold as a number or date, such as an id of 18 digits, is text."""
    column, kind = column.combine_chunks(), column.type
    if pa.types.is_boolean(kind):
        return joined('<c t="b"><v>', column.cast(pa.int8()).cast(pa.string()), "</v></c>").fill_null(text("<c/>"))
    if pa.types.is_date32(kind) or (pa.types.is_timestamp(kind) and kind.tz is None):
        micros = column.cast(pa.timestamp("us"), safe=False).cast(pa.int64()).cast(pa.float64(), safe=False)
        values = pc.add(pc.divide(micros, number(86_400e6)), number(_EPOCH))
        fits = pc.and_(pc.greater_equal(values, number(_FIRST_DAY)), pc.less(values, number(_LAST_DAY + 1)))
        start = f'<c s="{_DATE if pa.types.is_date32(kind) else _TIME}"><v>'
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        values, start = column, "<c><v>"
        limit = float("inf") if pa.types.is_floating(kind) else 1e15
        fits = pc.less(pc.abs(column.cast(pa.float64(), safe=False)), number(limit))
    else:
        return _text_cells(as_strings(column), style)
    cells = joined(start, values.cast(pa.string()), "</v></c>")
    if fits.false_count:
        cells = pc.if_else(fits, cells, _text_cells(as_strings(column), style))
    return cells.fill_null(text("<c/>"))


def _text_cells(texts: Strings, style: int) -> Strings:
    if pc.greater(pc.utf8_length(texts), number(_MOST_CHARACTERS)).true_count:
        raise _too_large(f"{_MOST_CHARACTERS:,} characters in a cell")
    plain = pc.invert(pc.match_substring_regex(texts, _SPECIAL))
    escaped = converted(texts, lambda rest: [_escaped(each) for each in rest], plain, texts)
    padded = pc.not_equal(texts, pc.ascii_trim_whitespace(texts)).true_count
    start = f'<c s="{style}" t="inlineStr">' if style else '<c t="inlineStr">'
    start += '<is><t xml:space="preserve">' if padded else "<is><t>"
    return pc.if_else(is_filled(texts), joined(start, escaped, "</t></is></c>"), text("<c/>"))


def _escaped(cell: str) -> str:
    return _UNSPELLABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", cell).translate(_ENTITIES)


def _too_large(limit: str) -> SparqlinkError:
    return SparqlinkError(f"a workbook cannot hold more than {limit}: write CSV or Parquet instead")
