"""An id's hash decides its block and its lot, so it must not depend on how the id was read."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from calib_monitor.sources.hashes import highest_lot, id_hashes, mixed


def hashes(*columns):
    return id_hashes(pd.DataFrame(dict(enumerate(columns))))


def test_the_mixing_is_that_of_splitmix64():
    """The generator's first output from the seed 0."""
    assert mixed(np.zeros(1, np.uint64))[0] == 0xE220A8397B1DCDAF


@settings(deadline=None)
@given(st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1))
def test_a_number_and_its_text_are_one_id(ids):
    assert np.array_equal(hashes(ids), hashes(list(map(str, ids))))
    small = np.array(ids) % 2**50
    assert np.array_equal(hashes(small), hashes(small.astype(float)))


def test_ids_that_look_alike_differ():
    ids = ["7", "07", "-7", "7 ", "+7", "0", "-0", "-", "", "7a", "é"]
    assert len(set(hashes(ids))) == len(ids)
    assert len(set(hashes([1, 2], [2, 1]))) == 2


def test_a_slice_of_a_column_has_the_same_hashes():
    frame = pd.DataFrame({"id": ["a", "bb", None, "ccc"]})
    assert np.array_equal(id_hashes(frame.iloc[1:]), id_hashes(frame)[1:])


def test_serial_numbers_spread_evenly():
    for ids in (np.arange(50_000) * 1000, [f"POL-{n:08}" for n in range(50_000)]):
        found = hashes(ids)
        assert stats.kstest(found / 2**64, "uniform").pvalue > 0.001
        assert stats.binomtest(int((found <= highest_lot(0.1)).sum()), 50_000, 0.1).pvalue > 0.001
