import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparqlink.storage.columns import Column, Terms, terms
from sparqlink.storage.columns.conversion import Numbering

texts = st.lists(st.text("abé", max_size=3).map("<{}>".format), unique=True, max_size=12)


@pytest.mark.parametrize(("hashing", "most_in_dict"), [(hash, 4), (len, 4), (hash, 0)])
@given(first=texts, more=st.lists(st.tuples(st.integers(0, 3), texts), max_size=4), sought=texts)
def test_terms_are_found_in_every_extension_even_if_their_hashes_collide(hashing, most_in_dict, first, more, sought):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(terms, "_MOST_IN_DICT", most_in_dict)
        patch.setattr(terms, "_CHUNK", 3)
        patch.setattr(terms, "hash", hashing, raising=False)
        made = [Terms.of(first)]
        for parent, new in more:
            base = made[parent % len(made)]
            made.append(base.extended([term for term, at in zip(new, base.find(new), strict=True) if at < 0][:2]))
        for each in made:
            held = each.tolist()
            assert each.find(sought + held).tolist() == [held.index(t) if t in held else -1 for t in sought + held]


@given(st.lists(st.tuples(st.sampled_from("ab"), texts), min_size=1, max_size=4), st.lists(st.sets(st.integers(0, 7))))
def test_a_numbering_gives_each_term_one_number_also_over_earlier_numberings(dictionaries, choices):
    columns = [Column.of([term.replace("<", f"<{start}") for term in own]) for start, own in dictionaries]
    for choice in choices:
        numbering = Numbering(chosen := [columns[at % len(columns)] for at in choice])
        assert sorted(numbering.terms.tolist()) == sorted({term for each in chosen for term in each.tolist()})
        assert all(numbering.column(numbering.of(each)).tolist() == each.tolist() for each in chosen)
        columns.append(numbering.column(np.arange(len(numbering))))
