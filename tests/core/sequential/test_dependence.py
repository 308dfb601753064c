"""Processes and audits on rows that are not independent."""

import math
from itertools import islice

import numpy as np
import pytest
from scipy import stats

import calib_core as cc
from benchmarks import dependent_books as kinds
from calib_core.bets.clustering import Clustering
from calib_core.sample import pool


def fed(process, samples):
    for sample in samples:
        process.update(sample)
    return process


def book(kind, rows, periods, seed=0, drift=kinds.calibrated, **options):
    return list(islice(kind(np.random.default_rng(seed), rows, drift, **options), periods))


def shocks(rng):
    return kinds.gamma_shocks(rng, 0.1)


BOOKS = {
    "shock": ("poisson", kinds.motor, 200, {"shocks": shocks, "exposure": 300.0}, {"shock": 0.1}),
    "correlation": ("bernoulli", kinds.vasicek, 5000, {"rho": 0.04}, {"correlation": 0.04}),
    "overlap": ("bernoulli", kinds.snapshots, 2000, {}, {"overlap": 12}),
    "precision": ("bernoulli", kinds.rounded, 20_000, {}, {"precision": 0.001}),
}


@pytest.mark.parametrize("name", BOOKS)
@pytest.mark.slow
def test_the_setting_silences_a_false_alarm_and_still_finds_drift(name):
    family, kind, rows, options, told = BOOKS[name]
    samples = book(kind, rows, 36, **options)
    assert fed(cc.EProcess(family), samples).alarmed
    assert not fed(cc.EProcess(family, **told), samples).alarmed
    halved = [sample.with_prediction(sample.prediction / 2) for sample in samples]
    assert fed(cc.EProcess(family, **told), halved).diagnosis().direction == "under"

    whole, period = pool(samples), np.repeat(np.arange(36), rows)
    assert not cc.calibration_test(whole, splits=2, period=period, **told).rejects(0.05)
    assert cc.calibration_test(pool(halved), splits=2, period=period, **told).rejects(0.05)


def test_overlap_is_the_best_strand_over_their_number(period):
    samples = [period(300, 1.3) for _ in range(10)]
    strands = [fed(cc.EProcess("poisson", horizon=8), samples[turn::3]) for turn in range(3)]
    whole = fed(cc.EProcess("poisson", overlap=3), samples)
    assert whole.log_e == pytest.approx(max(each.log_e for each in strands) - math.log(3))


@pytest.mark.parametrize("told", [{"shock": 0.1, "overlap": 2}, {"precision": 0.01}])
def test_segments_take_the_settings_and_saving_changes_nothing(period, told):
    labels = {"all": ["x"] * 300}
    first = cc.SegmentedEProcess("poisson", columns=["all"], **told)
    plain = cc.SegmentedEProcess("poisson", columns=["all"])
    second = cc.SegmentedEProcess.from_json(first.to_json())
    for sample in (period(300, 1.5) for _ in range(5)):
        for process in (first, second, plain):
            process.update(sample, labels)
        second = cc.SegmentedEProcess.from_json(second.to_json())
    assert first.levels == second.levels
    assert 0 < first.levels[0].log_e < plain.levels[0].log_e


def test_the_default_copes_with_overdispersion_and_says_so():
    samples = book(kinds.motor, 2000, 40, seed=3, dispersion=4.0)
    default = fed(cc.EProcess("poisson"), samples)
    assert fed(cc.EProcess("poisson", dispersion=1), samples).alarmed
    assert (default.alarmed, default.approximate) == (False, True)
    assert default.dispersion == pytest.approx(4, rel=0.1)


def test_a_few_aggregated_rows_are_doubted_before_they_can_prove_overdispersion():
    books = (book(kinds.motor, 20, 4, seed, dispersion=3.0, exposure=250.0) for seed in range(60))
    alarms = [
        [fed(cc.EProcess("poisson", dispersion=x), each).alarmed for x in (None, 1)]
        for each in books
    ]
    default, pure = np.sum(alarms, axis=0)
    assert default <= 3 < 10 <= pure


def test_poisson_counts_keep_their_exact_bets():
    samples = book(kinds.motor, 2000, 20)
    default = fed(cc.EProcess("poisson"), samples)
    assert not default.approximate
    assert default.log_e == fed(cc.EProcess("poisson", dispersion=1), samples).log_e


def test_doubt_never_raises_the_evidence():
    for sample in book(kinds.motor, 500, 5, dispersion=3.0, drift=lambda at, mean: 1.5 * mean):
        default, pure = (fed(cc.EProcess("poisson", dispersion=x), [sample]) for x in (None, 1))
        assert default.log_e < pure.log_e


def test_drift_in_aggregated_rows_is_not_taken_for_noise():
    [sample] = book(kinds.motor, 20, 1, exposure=2500.0, drift=lambda at, mean: 1.5 * mean)
    assert Clustering.of(sample).surprise < 2


def test_the_clustering_score_has_mean_zero_for_poisson_counts():
    means, total = np.array([0.2, 0.5, 1.0]), 0.0
    for counts in np.ndindex(11, 11, 13):
        excess = Clustering.of(cc.Sample("poisson", means, counts)).excess
        total += excess * stats.poisson.pmf(counts, 1.3 * means).prod()
    assert total == pytest.approx(0, abs=1e-6)


def test_a_rounded_zero_is_not_impossible():
    sample = cc.Sample("bernoulli", [0.0, 0.001, 0.002] * 100, [1] + [0] * 299)
    assert fed(cc.EProcess("bernoulli"), [sample]).log_e == math.inf
    assert fed(cc.EProcess("bernoulli", precision=0.001), [sample]).log_e < 1


def test_the_clustering_sums_equal_their_definition():
    mean, counts = np.array([0.2, 0.5, 1.0, 3.0]), np.array([0, 4, 0, 2])
    share = mean / mean.sum()
    fitted = counts.sum() * share
    terms, events = (counts - fitted) ** 2 - counts * (1 - share), fitted * (1 - share)
    direct = [terms, events, 2 * events * fitted, events * fitted * (8 * fitted + 4), terms**2]
    sample = cc.Sample("poisson", mean, counts)
    for found in (
        Clustering.of(sample),
        *Clustering.of_levels(pool([sample] * 2), np.arange(8) // 4),
    ):
        assert list(vars(found).values()) == pytest.approx(np.sum(direct, axis=1))
