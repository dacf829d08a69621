from collections import Counter

import pytest

from sparqlink.measures.placeholders import find_placeholders

NAMES = ["Berg", "Berg", "Okafor", "Ito", "Silva"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["N/A", "anna@example.org"], {"N/A"}),
        ([*NAMES, "Unknown Unknown", " ", "?", "(none)", "#N/A"], {"Unknown Unknown", " ", "?", "(none)", "#N/A"}),
        ([*NAMES, "Null", "Nan"], set()),
        ([*NAMES, "NULL", "NaN", "null", "NA"], {"NULL", "NaN", "null", "NA"}),
        ([*NAMES, *["Null"] * 3], {"Null"}),
        (["DE", "FR", "NA", "NA", "NULL"], {"NULL"}),
        (["a@example.org", "b@example.org", "null"], {"null"}),
        (["555-0101", "555-0102", *["000-000-0000"] * 3], {"000-000-0000"}),
        (["1899-05-02", "1900-01-01", "1901-07-12"], set()),
        (["0", "0", "0", "1", "Unknown Pleasures"], set()),
        (["NULL"], {"NULL"}),
        ([], set()),
    ],
)
def test_a_placeholder_is_judged_by_its_column(cells, expected):
    counts = Counter(cells)
    assert find_placeholders(list(counts), list(counts.values())) == expected
