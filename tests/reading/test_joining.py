import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import finpop_core as fp
from finpop.reading.joining import join, joined
from tests.reading.making import cells

KEYS = st.tuples(st.integers(0, 3), st.sampled_from("ab"))


@given(st.lists(KEYS, min_size=1, max_size=12), st.lists(KEYS, max_size=6, unique=True))
def test_a_join_is_pandas_left_merge(ours, theirs):
    left = pd.DataFrame(ours, columns=["k", "j"]).assign(y=range(len(ours)))
    right = pd.DataFrame(list(dict.fromkeys([*theirs, ours[0]])), columns=["k", "j"])
    right = right.assign(x=np.arange(len(right)) * 1.5)
    found, expected = join(left, right, ["k", "j"]), left.merge(right, "left", ["k", "j"])
    pd.testing.assert_frame_equal(found, expected)
    counts = {"matched": expected["x"].count(), "unmatched": expected["x"].isna().sum()}
    assert found.attrs["join"] == {**counts, "unused": len(set(theirs) - set(ours))}


def test_keys_match_as_people_read_them_and_an_empty_one_matches_nothing():
    left = pd.DataFrame({"home": [7, 8, None], "size": [1, 2, 3], "region": [*"NSS"]}, index=[5, 5, 6])
    right = pd.DataFrame({"id": ["007", "8", None, None], "size": [4, 5, 6, 7], "region": [*"NSNN"], "long": 2**60 + 1})
    done = joined(left, right, "home", "id")
    assert cells(done.frame) == {**cells(left), "size (2)": [4, 5, None], "long": [str(2**60 + 1)] * 2 + [None]}
    assert done.account.serious and "2 of 3 rows matched" in done.account


@pytest.mark.parametrize(
    ("keys", "message"), [([1, 2, 2], "more than one row where 'id' is '2'"), ([5, 6], "No row matches on 'id'")]
)
def test_a_key_that_cannot_join_is_refused_by_name(keys, message):
    with pytest.raises(fp.InputError, match=message):
        join(pd.DataFrame({"id": [1, 2]}), pd.DataFrame({"id": keys, "x": 0}), "id")
