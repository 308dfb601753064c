"""A member's rows meet only the rules that they may break, and fare as any others do."""

import math

from hypothesis import given, settings
from hypothesis import strategies as st

VALUES = st.sampled_from([0.5, 0.5, 1, 1, 2, 0, -1, 1e100, math.inf, math.nan])
ROWS = st.tuples(st.sampled_from([*"abcdefgh", None]), VALUES, VALUES)


@settings(max_examples=25, deadline=None)
@given(st.sampled_from(["poisson", "bernoulli", "gamma"]), st.lists(ROWS, min_size=1, max_size=3))
def test_the_same_rows_are_set_aside_for_the_same_reasons(gate, family, rows):
    ids, prediction, outcome = zip(*rows, strict=True)
    columns = {"ids": {"id": ids}, "prediction": prediction, "outcome": outcome}
    alone, member = (gate(family, model=x, **columns) for x in ({}, {"each": "portfolio"}))
    assert (member.set_aside, member.kept.tolist()) == (alone.set_aside, alone.kept.tolist())
