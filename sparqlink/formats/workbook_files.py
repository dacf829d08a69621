"""Write a table as an Excel workbook of one sheet (ECMA-376, SpreadsheetML).

XlsxWriter is slow on large tables, since it is called for each cell, so the XML is spelled by Arrow's kernels. Text is
written as inline strings, which a spreadsheet never runs.
"""

import re
import zipfile
from collections.abc import Callable
from html import escape
from typing import Any, BinaryIO

import pyarrow.compute as pc

from sparqlink.errors import SparqlinkError
from sparqlink.formats.sheet_cells import BOOLEAN, GENERAL, as_strings, sheet_cells
from sparqlink.storage.columns.arrow import (
    STRING,
    Strings,
    as_buffer,
    as_numpy,
    booleans,
    converted,
    joined,
    numbers,
    sizes,
    strings,
    text,
)

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_576, 16_384, 32_767
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_MEDIA = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_HEADER = "header"
"""This stands for the bold style among the formats of numbers."""
_ROWS = 1 << 14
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
}
_SPECIAL = r"[&<>\x00-\x08\x0b-\x1f\x{fffe}\x{ffff}]|_x[0-9a-fA-F]{4}_"
_UNSPELLABLE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"})


def write_workbook(table: Any, output: BinaryIO, check: Callable[[], None]) -> None:
    if table.num_columns > _MOST_COLUMNS:
        raise _too_large(f"{_MOST_COLUMNS:,} columns")
    if len(table) >= _MOST_ROWS:
        raise _too_large(f"{_MOST_ROWS:,} rows")
    columns, formats = [sheet_cells(column) for column in table.columns], [GENERAL, _HEADER]
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in _PARTS.items():
            archive.writestr(name, _DECLARATION + content)
        with archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
            header = "".join(_text_cells(strings(table.column_names), ' s="1"').to_pylist())
            size = sheet.write(f'{_opening(table.column_names, columns)}<row r="1">{header}</row>'.encode())
            for start in range(0, len(table), _ROWS):
                check()
                cells = [_cells(column[start : start + _ROWS], formats) for column in columns]
                lines = numbers(range(start + 2, start + 2 + len(cells[0]))).cast(STRING)
                content = as_buffer(joined('<row r="', lines, '">', *cells, "</row>"))
                if (size := size + len(content)) > zipfile.ZIP64_LIMIT - 100:
                    raise _too_large("2 GB of text")
                sheet.write(content)
            sheet.write(b"</sheetData></worksheet>")
        archive.writestr("xl/styles.xml", _DECLARATION + _styles(formats))


def _styles(formats: list[str]) -> str:
    """Define a style for each format. The first two are the plain one and the header's."""
    codes = [f'<numFmt numFmtId="{164 + at}" formatCode="{escape(code)}"/>' for at, code in enumerate(formats[2:])]
    styles = [
        f'<xf numFmtId="{id}" fontId="{font}" fillId="0" borderId="0" xfId="0" applyNumberFormat="1" applyFont="1"/>'
        for id, font in ((0, 0), (0, 1), *((164 + at, 0) for at in range(len(codes))))
    ]
    return (
        f'<styleSheet {_MAIN}><numFmts count="{len(codes)}">{"".join(codes)}</numFmts><fonts count="2">'
        '<font><sz val="11"/><name val="Calibri"/></font><font><b/><sz val="11"/><name val="Calibri"/></font></fonts>'
        '<fills count="2"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/>'
        '</fill></fills><borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
        '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
        f'<cellXfs count="{len(styles)}">{"".join(styles)}</cellXfs>'
        '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
    ).replace('<numFmts count="0"></numFmts>', "")


def _opening(names: list[str], columns: list[Any]) -> str:
    """Keep the header in view, and make each column about as wide as its first cells."""
    samples = ([name, *as_strings(column[:100]).to_pylist()] for name, column in zip(names, columns, strict=True))
    widths = (min(max(map(len, sample)) + 3, 50) for sample in samples)
    spans = (f'<col min="{at}" max="{at}" width="{width}" customWidth="1"/>' for at, width in enumerate(widths, 1))
    pane = '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'
    view = f'<sheetViews><sheetView workbookViewId="0">{pane}</sheetView></sheetViews>'
    return f"{_DECLARATION}<worksheet {_MAIN}>{view}<cols>{''.join(spans)}</cols><sheetData>"


def _cells(cells: Any, formats: list[str]) -> Strings:
    """Spell each cell's element, and add to `formats` those that it lacks."""

    def opening(code: str) -> str:
        if code not in (*formats, BOOLEAN):
            formats.append(code)
        return (
            '<c t="b"><v>' if code == BOOLEAN else "<c><v>" if code == GENERAL else f'<c s="{formats.index(code)}"><v>'
        )

    texts, (_, values, codes) = as_strings(cells), cells.flatten()
    if values.null_count == len(values):
        return _text_cells(texts)
    starts = converted(codes.fill_null(text(GENERAL)), lambda distinct: list(map(opening, distinct)))
    numeric = joined(starts, values.cast(STRING), "</v></c>")
    return pc.coalesce(numeric, _text_cells(texts)) if values.null_count else numeric


def _text_cells(texts: Strings, style: str = "") -> Strings:
    if as_numpy(pc.utf8_length(texts)).max(initial=0) > _MOST_CHARACTERS:
        raise _too_large(f"{_MOST_CHARACTERS:,} characters in a cell")
    plain = ~as_numpy(pc.match_substring_regex(texts, _SPECIAL))
    escaped = converted(texts, lambda rest: [_escaped(each) for each in rest], plain, texts)
    padded = pc.not_equal(texts, pc.ascii_trim_whitespace(texts)).true_count
    start = f'<c{style} t="inlineStr"><is>' + ('<t xml:space="preserve">' if padded else "<t>")
    return pc.if_else(booleans(sizes(texts) > 0), joined(start, escaped, "</t></is></c>"), text("<c/>"))


def _escaped(cell: str) -> str:
    return _UNSPELLABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", cell).translate(_ENTITIES)


def _too_large(limit: str) -> SparqlinkError:
    return SparqlinkError(f"a workbook cannot hold more than {limit}: write CSV or Parquet instead")
