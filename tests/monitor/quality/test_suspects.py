"""Great Expectations sees only the rows that may break a rule. It would find no others."""

import math
from dataclasses import replace
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from calib_monitor.quality import rules

VALUES = st.sampled_from([0.5, 0.5, 1, 1, 2, 0, -1, 1e100, math.inf, math.nan])
ROWS = st.tuples(st.sampled_from([*"abcdefgh", None]), VALUES, VALUES)


@settings(max_examples=40, deadline=None)
@given(st.sampled_from(["poisson", "bernoulli", "gamma"]), st.lists(ROWS, min_size=1, max_size=5))
def test_the_same_rows_are_set_aside_for_the_same_reasons(gate, family, rows):
    ids, prediction, outcome = zip(*rows, strict=True)
    columns = {"ids": {"id": ids}, "prediction": prediction, "outcome": outcome}
    some, check = gate(family, **columns), rules.Check

    def of_all_rows(*fields):
        return replace(check(*fields), suspects=np.ones(len(rows), bool))

    with mock.patch.object(rules, "Check", of_all_rows):
        every = gate(family, **columns)
    assert (some.set_aside, some.kept.tolist()) == (every.set_aside, every.kept.tolist())
