"""Keep a spreadsheet program from running a cell of a CSV file as a formula. `re` and RE2 both read these patterns."""

import re

FORMULA = "(?:[\\s\u00a0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]*[-=+@\uff0b\uff0d\uff1d\uff20]|[\\t\\r\\n])"
"""How a formula begins."""
HARMLESS = r" *[-+](?:[0-9 ()./,%$€£¥-]*|[0-9.,]+(?:[eE][-+]?[0-9]+)?%? *)"
"""A number, an amount, a phone number or a dash begins like one, and can neither call a function nor name a cell."""


def as_text_cell(cell: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{cell}" if re.match(FORMULA, cell) and not re.fullmatch(HARMLESS, cell) else cell
