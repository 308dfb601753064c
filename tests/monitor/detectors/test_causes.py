import numpy as np
import pytest

from calib_core import EProcess, Sample, SegmentedEProcess
from calib_monitor.config import Model
from calib_monitor.detectors.segments.levels import SegmentLevel, causes

REGION = np.resize(list("abcd"), 4000)


def named(seed, factor):
    """The levels that are named when a drift that begins in the fourth period is found."""
    rng = np.random.default_rng(seed)
    settings = Model(family="poisson").process_settings()
    whole, parts = EProcess.under(settings), SegmentedEProcess.under(settings, ["region"], 200)
    while not whole.alarmed:
        prediction = rng.uniform(0.05, 0.2, len(REGION))
        mean = prediction * (factor if whole.periods >= 3 else 1)
        sample = Sample("poisson", prediction, rng.poisson(mean))
        whole.update(sample)
        parts.update(sample, {"region": REGION})
    return [level.level for level in causes([SegmentLevel.of(x) for x in parts.levels])]


@pytest.mark.parametrize("factor", [1.15, 2.0])
def test_a_drift_that_all_share_seldom_names_a_segment(factor):
    assert sum(bool(named(seed, factor)) for seed in range(20)) <= 3


def test_a_drift_in_one_segment_names_it():
    factor = np.where(REGION == "c", 1.5, 1)
    assert sum(named(seed, factor) == ["c"] for seed in range(20)) >= 17
