import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from math import inf, nan

import numpy as np
import pandas as pd
import pytest

from calib_core.errors import InputError
from calib_core.families import FAMILIES
from calib_core.sample import Sample
from calib_monitor.config import Model
from calib_monitor.quality.gate import inspect_rows


def reasons(inspection):
    return [(row.id, row.reason) for row in inspection.set_aside]


def test_each_fault_is_named(gate):
    found = gate(
        "poisson",
        prediction=[0.1, nan, nan, inf, -0.5, 0.1, 0.1, 0.1, 0.1],
        outcome=[2, 0, 0, 0, 0, 1, 1.5, -1, 0],
        exposure=[0.5, 1, 1, 1, 1, 0, 1, 2, 1],
        amount=[9, 1, 1, 1, 1, 1, 1, 1, -3],
        labels={"region": list("abcdefghi")},
        more={"unreadable": {"prediction": pd.Series({2: "n/a"})}},
    )
    assert reasons(found) == [
        ("1", "prediction is missing"),
        ("2", "prediction is 'n/a'; it must be a number"),
        ("3", "prediction is inf; it must be finite, and below 1e+100 in size"),
        ("4", "prediction is -0.5; it must be zero or more"),
        ("5", "exposure is 0; it must be positive"),
        ("6", "outcome is 1.5; it must be a whole count"),
        ("7", "outcome is -1; it must be zero or more"),
        ("8", "amount is -3; it must be zero or more"),
    ]
    assert (found.rows, found.sample.actual, found.sample.expected) == (9, 2, 0.05)
    assert [list(part) for part in (found.kept, found.amount, found.labels["region"])] == [
        [0],
        [9],
        ["a"],
    ]


def _accepted(family, options, row):
    try:
        Sample(family, **options, **{role: [value] for role, value in row.items()})
    except InputError:
        return False
    return True


MODELS = [(family, {"power": 1.5} if family == "tweedie" else {}) for family in FAMILIES]
MODELS += [("poisson", {"dispersion": 2.0}), ("poisson", {"dispersion": "estimate"})]


@pytest.mark.parametrize(("family", "options"), MODELS)
def test_it_keeps_exactly_what_a_sample_accepts(gate, family, options):
    values = [nan, -inf, inf, -1, 0, 1e-9, 0.333, 0.5, 1, 1 + 1e-7, 3]
    for volume in ["exposure", "weight"] * FAMILIES[family].takes_volume + [None]:
        roles = ["prediction", "outcome", *filter(None, [volume])]
        frame = pd.DataFrame(product(values, repeat=len(roles)), columns=roles)
        found = gate(family, model=options, **frame)
        accepted = [_accepted(family, options, row) for row in frame.to_dict("records")]
        assert list(found.kept) == list(np.flatnonzero(accepted))
        left_out = found.without_claims + found.without_exposure
        assert len(found.kept) + len(found.set_aside) + left_out == len(frame)


def test_ids_are_unique_within_a_period(gate):
    ids = {"policy": ["a", "a", "a", "a", None, "", "b"], "year": [1, 1, 2, 1, 1, 1, 1]}
    first, empty, last = gate(
        "bernoulli", prediction=[0.5] * 7, outcome=[0] * 7, ids=ids, period=[0, 0, 0, 2, 2, 2, 2]
    )
    assert reasons(first) == [("a, 1", "id occurs more than once in its period")] * 2
    assert reasons(last) == [("?, 1", "id is missing")] * 2
    assert (list(first.kept), list(last.kept)) == ([2], [3, 6])
    assert (empty.rows, empty.sample) == (0, None)


def test_all_bad_rows_are_listed_whatever_their_order(gate):
    frame = pd.DataFrame({"prediction": np.linspace(-1, 1, 1001), "outcome": 0})
    found = [
        gate("bernoulli", ids={"id": part.index}, **part.reset_index(drop=True))
        for part in (frame, frame.sample(frac=1, random_state=0))
    ]
    assert found[0].set_aside == found[1].set_aside
    assert [row.id for row in found[1].set_aside] == [str(i) for i in range(500)]


def test_a_severity_leaves_out_rows_without_claims(gate):
    found = gate(
        "gamma", prediction=[9, nan, 9, 9, 9], outcome=[5, 0, nan, nan, -1], weight=[2, 0, 0, 1, 1]
    )
    assert (list(found.kept), found.without_claims) == ([0], 2)
    assert [row.id for row in found.set_aside] == ["3", "4"]
    assert (found.bad_share, found.beyond.rows) == (1 / 3, 1)


def test_impossible_outcomes_are_kept_and_named(gate):
    found = gate("bernoulli", prediction=[0, 0, 1], outcome=[0, 1, 0], ids={"id": [7.0, 10.0, 9.0]})
    assert (len(found.sample), found.impossible_ids) == (3, ("9", "10"))


def test_a_files_rows_are_named_by_their_place(rows_of):
    more = {"places": np.array([2, 3, 12]), "broken": {1: "the row has 9 fields"}}
    rows = rows_of(prediction=[0.5, 0.5, 2], outcome=[0, 0, 0], ids={}, more=more)
    assert reasons(inspect_rows(rows, Model(family="bernoulli"))) == [
        ("row 3", "the row has 9 fields"),
        ("row 12", "prediction is 2; it must be between 0 and 1"),
    ]


def test_no_rows(gate):
    found = gate("poisson", prediction=[], outcome=[])
    assert (found.rows, found.sample, found.set_aside) == (0, None, ())


def test_threads_get_their_own_results(gate):
    def bad_ids(row):
        prediction = np.where(np.arange(16) == row, -1, 0.5)
        return [
            bad.id for bad in gate("poisson", prediction=prediction, outcome=[0] * 16).set_aside
        ]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(bad_ids, range(16))) == [[str(row)] for row in range(16)]


def test_great_expectations_loads_late_and_leaves_no_trace(tmp_path):
    script = """
import sys, pandas as pd
from calib_monitor.quality import checker
assert "great_expectations" not in sys.modules
traffic = ("socket.connect", "socket.getaddrinfo")
sys.addaudithook(lambda event, _: event in traffic and print(event))
present = checker.expectation("expect_column_values_to_not_be_null", {"column": "a"})
print(checker.validate(pd.DataFrame({"a": [1, None]}), [present])[0].unexpected)
"""
    places = {"HOME": str(tmp_path), "TMPDIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=places, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr, list(tmp_path.iterdir())) == ("[1]\n", "", [])
