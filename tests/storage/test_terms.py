import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparqlink.storage.columns import Terms, terms

texts = st.lists(st.text("abé", max_size=3).map("<{}>".format), unique=True, max_size=12)


@pytest.mark.parametrize("hashing", [hash, len])
@given(first=texts, more=st.lists(st.tuples(st.integers(0, 3), texts), max_size=4), sought=texts)
def test_terms_are_found_in_every_extension_even_if_their_hashes_collide(hashing, first, more, sought):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(terms, "_MOST_IN_DICT", 4)
        patch.setattr(terms, "_CHUNK", 3)
        patch.setattr(terms, "hash", hashing, raising=False)
        made = [Terms.of(first)]
        for parent, new in more:
            base = made[parent % len(made)]
            made.append(base.extended([term for term, at in zip(new, base.find(new), strict=True) if at < 0][:2]))
        for each in made:
            held = each.tolist()
            assert each.find(sought + held).tolist() == [held.index(t) if t in held else -1 for t in sought + held]
