import numpy as np
import pytest

from calib_core.sample import Sample
from calib_monitor.quality.holds import data_holds
from calib_monitor.quality.inspection import Inspection

WEEKS = [1000] * 5 + [100] * 2 + [1000] * 3 + [110, 90]


def hold(inspection, share=0.01, recent=(), newest=False):
    found = data_holds(inspection, max_bad_share=share, recent_rows=recent, newest=newest)
    return next(found, None)


def clean(sample, **found):
    found = {"rows": len(sample or ())} | found
    return Inspection(sample=sample, kept=np.arange(0), labels={}, amount=None, **found)


def test_the_share_of_bad_rows_is_inclusive(gate):
    def with_bad(count):
        return gate("bernoulli", prediction=[20] * count + [0.2] * (300 - count), outcome=[1] * 300)

    assert hold(with_bad(3)) is None
    assert hold(with_bad(87), share=0.29) is None
    assert hold(with_bad(1), share=0).cause == "bad_rows"
    assert hold(with_bad(300), share=1).cause == "no_rows"
    lines = hold(with_bad(6)).message.splitlines()
    assert lines[:4] == [
        "Bad rows: 6 of 300 (2%), above the 1% allowed.",
        "- prediction must be between 0 and 1: 6 rows",
        "For example:",
        "- 0: prediction is 20; it must be between 0 and 1",
    ]
    assert lines[8:] == ["The predictions look like percentages; divide them by 100."]


def test_a_failed_expectation_holds():
    found = hold(clean(Sample("poisson", [1], [1]), failed=("the mean is off",)))
    assert (found.cause, found.message) == ("expectations", "the mean is off")


@pytest.mark.parametrize(
    ("family", "prediction", "options", "enough"),
    [
        ("poisson", 0.1, {"exposure": 0.5}, 400),
        ("poisson", 0.1, {"dispersion": 4.0}, 800),
        ("negative_binomial", 0.1, {}, 400),
        ("bernoulli", 1.0, {}, 20),
        ("bounded", 0.5, {}, 40),
        # A claim for each tenth row: μ^(2 − p) / (φ (2 − p)) = 0.1.
        ("tweedie", 100, {"power": 1.5, "dispersion": 200.0}, 200),
        ("tweedie", 100, {"power": 1.5}, 2000),
    ],
)
def test_no_events_hold_only_where_many_were_expected(family, prediction, options, enough):
    def held(rows, first=0):
        outcome = [first] + [0] * (rows - 1)
        return hold(clean(Sample(family, [prediction] * rows, outcome, **options)))

    assert held(enough + 1).cause == "no_events"
    assert held(enough - 1) is None
    assert held(enough + 1, first=1) is None


def test_a_severity_without_any_claim_is_held_only_in_a_large_book():
    assert hold(clean(None, rows=50, without_claims=50)) is None
    assert hold(clean(None, rows=5000, without_claims=5000)).cause == "no_events"


@pytest.mark.parametrize(
    ("rows", "recent", "held"),
    [
        (500, [1000], True),
        (500, [1000, 400, 1000, 1100], True),
        (700, [1000] * 12, False),
        (1, [], False),
        (3, [8] * 12, False),
        (100, WEEKS, False),
        (20, WEEKS, True),
        (500, WEEKS, True),
        (400, list(range(300, 1500, 100)), True),
    ],
)
def test_the_newest_period_waits_while_it_looks_half_loaded(rows, recent, held):
    inspection = clean(Sample("poisson", [1] * rows, [1] * rows))
    found = hold(inspection, recent=recent, newest=True)
    assert (found and found.cause) == ("partial" if held else None)
    assert hold(inspection, recent=recent) is None
