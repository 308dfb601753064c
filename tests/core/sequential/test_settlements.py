from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_core import InputError
from calib_core.bets.null import Null
from calib_core.families import as_family
from calib_core.sequential.settings import Settings
from calib_core.sequential.settlements import (
    Reference,
    Settled,
    SettlementWarning,
    operational_time,
)


def claims(rng, rows, latest=1.0, factor=1.0):
    """Slow claims cost twenty times as much as quick ones."""
    clock, prediction = rng.uniform(0, latest, rows), rng.lognormal(8, 0.3, rows)
    return Settled(clock, prediction, factor * prediction * 20**clock / 6 * rng.gamma(1, 1, rows))


def workouts(rng, rows, latest=1.0, factor=1.0):
    """Quick workouts are mostly cures."""
    clock, prediction = rng.uniform(0, latest, rows), rng.uniform(0.2, 0.5, rows)
    lost = rng.random(rows) < factor * 1.5 * prediction * clock**2
    return Settled(clock, prediction, lost * rng.uniform(0.6, 1, rows))


def started(family, earlier, power=None):
    settings = Settings.of(Null(as_family(family, power), 0.0, "both"), 0.05, 24, None)
    return SettlementWarning.under(settings, earlier)


@given(st.lists(st.tuples(st.integers(0, 3), st.sampled_from([1, 2, 3, np.inf])), min_size=1))
def test_operational_time_is_the_middle_rank_in_the_cohort(rows):
    direct = [
        np.mean([(other < time) + (other == time) / 2 for c, other in rows if c == cohort])
        for cohort, time in rows
    ]
    assert operational_time(*map(np.array, zip(*rows, strict=True))) == pytest.approx(direct)


def test_the_reference_is_its_own_level_and_reaches_no_further_than_its_clock():
    earlier = claims(np.random.default_rng(0), 2000, latest=0.5)
    reference = Reference.of(earlier, rates=False)
    assert len(reference.factors) == 20
    assert np.mean(earlier.outcome / reference.expected(earlier)) == pytest.approx(1)
    assert not reference.expected(replace(earlier, clock=earlier.clock + 0.5)).any()


@pytest.mark.parametrize(("family", "draw"), [("gamma", claims), ("bounded", workouts)])
def test_quicker_settlements_are_no_news_and_dearer_ones_are(family, draw):
    rng = np.random.default_rng(1)
    warning = started(family, draw(rng, 6000))
    for _ in range(12):
        warning.update(draw(rng, 400, latest=0.6))
    assert not warning.alarmed
    resumed = SettlementWarning.from_json(warning.to_json())
    totals = []
    for _ in range(8):
        totals.append(warning.update(later := draw(rng, 400, factor=1.3)))
        resumed.update(later)
    assert warning.alarmed
    assert resumed.log_e == warning.log_e
    assert np.divide(*np.sum(totals, axis=0)) == pytest.approx(1.3, abs=0.12)
    assert warning.diagnosis().direction == "under"
    assert int(warning.diagnosis().start) == pytest.approx(13, abs=1)


def test_pure_premium_is_refused_by_name():
    with pytest.raises(InputError, match="its two parts"):
        started("tweedie", claims(np.random.default_rng(0), 100), 1.5)
