"""The split LRT and the LqRT against their formulas, and their exact means."""

import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

from calib_core import InputError, NotDefinedError, Sample, ehl, split_lqrt, split_lrt
from calib_core.batch.split.lrt import POWERS

MASKS = np.random.default_rng(0).random((4, 300)) < 0.5


@pytest.mark.parametrize("ties", [False, True])
def test_the_split_lrt_follows_its_formula(family_name, ties, simulated, direct):
    sample = simulated(family_name, ties=ties, factor=1.2)
    expected = [direct.log_lqrs(sample, mask) for mask in MASKS]
    result = split_lrt(sample, masks=MASKS)
    np.testing.assert_allclose(result.log_terms, expected, rtol=1e-9, atol=1e-9)
    assert result.log_e == pytest.approx(special.logsumexp(expected) - math.log(4))


@pytest.mark.parametrize("ties", [False, True])
def test_the_lqrt_follows_its_formula(family_name, ties, simulated, direct):
    sample = simulated(family_name, ties=ties, factor=1.2)
    each = np.array([[direct.log_lqrs(sample, mask, q) for q in POWERS] for mask in MASKS])
    for options, expected in [
        ({"q": 0.3}, each[:, 2]),
        ({}, special.logsumexp(each, axis=1) - math.log(10)),
        ({"combine": "max"}, each.max(axis=1)),
    ]:
        terms = split_lqrt(sample, masks=MASKS, **options).log_terms
        np.testing.assert_allclose(terms, expected, rtol=1e-9, atol=1e-9)


def test_a_power_of_one_is_the_split_lrt_on_the_same_random_splits(family_name, simulated):
    sample = simulated(family_name)
    np.testing.assert_allclose(
        split_lqrt(sample, q=1, splits=130).log_terms, split_lrt(sample, splits=130).log_terms
    )


@pytest.mark.parametrize("name", ["poisson", "gamma"])
def test_the_estimated_power_is_chosen_on_some_rows_and_taken_on_the_rest(name, simulated, direct):
    sample, mask = simulated(name, 24, factor=1.5), np.arange(24) >= 6
    possible = []
    for chosen in itertools.combinations(range(6), 2):
        tuning = np.isin(np.arange(24), chosen)
        best = max(POWERS, key=lambda q, on=tuning: direct.log_lqrs(sample, mask, q, on))
        possible.append(direct.log_lqrs(sample, mask, best, ~mask & ~tuning))
    result = split_lqrt(sample, combine="estimated", tuning_share=1 / 3, masks=[mask] * 200)
    distance = np.abs(result.log_terms[:, None] - possible)
    assert distance.min(axis=1).max() < 1e-9
    assert distance.min(axis=0).max() < 1e-9


@pytest.mark.parametrize("test", [split_lrt, split_lqrt, ehl])
@pytest.mark.slow
def test_the_mean_over_all_binary_outcomes_is_one_even_with_ties(test):
    chance = np.array([0.1, 0.3, 0.3, 0.3, 0.5, 0.5, 0.8])
    masks = list(itertools.product([0, 1], repeat=7))[1:]
    mean = sum(
        stats.bernoulli.pmf(outcome, chance).prod()
        * np.exp(test(Sample("bernoulli", chance, outcome), masks=masks, threads=1).log_terms)
        for outcome in itertools.product([0, 1], repeat=7)
    )
    np.testing.assert_allclose(mean, 1, rtol=1e-12)


def test_the_mean_over_tied_poisson_validation_outcomes_is_one():
    # The training row sorts before or after its tied neighbours, as their outcomes decide.
    prediction, mask = [0.1, 0.2, 0.4, 0.4, 0.4], [1, 1, 1, 0, 0]
    mean = sum(
        stats.poisson.pmf(held, 0.4).prod()
        * split_lrt(Sample("poisson", prediction, [1, 1, 1, *held]), masks=mask, threads=1).e_value
        for held in itertools.product(range(14), repeat=2)
    )
    assert mean == pytest.approx(1, rel=1e-9)


def test_one_seed_is_fair_to_rows_that_differ_only_in_their_outcome():
    # Such rows are ranked by outcome, so a split that ignored this would be far from random.
    rng = np.random.default_rng(5)
    samples = [Sample("normal", [0] * 4, rng.normal(size=4), dispersion=1) for _ in range(1500)]
    logs = [split_lrt(sample, splits=1, threads=1).log_e for sample in samples]
    # With m the training mean, log e = 2 m ȳ − m², whose mean is −1/2 and variance 3/2.
    assert np.mean(logs) == pytest.approx(-0.5, abs=0.1)
    assert np.var(logs) == pytest.approx(1.5, rel=0.3)


@pytest.mark.parametrize("test", [split_lrt, split_lqrt])
def test_a_wrong_level_is_rejected_and_the_right_one_is_not(test, family_name, simulated):
    assert test(simulated(family_name, 3000, factor=0.6), splits=5).rejects()
    assert not test(simulated(family_name, 3000), splits=5).rejects()


@pytest.mark.parametrize("test", [split_lrt, split_lqrt])
def test_the_unit_of_an_amount_does_not_matter(test, simulated):
    sample = simulated("tweedie")
    euros, cents = (
        Sample("tweedie", unit * sample.prediction, unit * sample.outcome, power=1.5)
        for unit in (1, 100)
    )
    result = test(euros, splits=5)
    assert result.approximate
    assert test(cents, splits=5).log_e == pytest.approx(result.log_e)


@pytest.mark.parametrize("test", [split_lrt, split_lqrt])
def test_the_origin_of_normal_outcomes_does_not_matter(test, simulated):
    sample = simulated("normal")
    near, far = (
        Sample("normal", sample.prediction + shift, sample.outcome + shift, dispersion=0.5)
        for shift in (0, 1e8)
    )
    assert test(far, splits=5).log_e == pytest.approx(test(near, splits=5).log_e, abs=1e-3)


@pytest.mark.parametrize("test", [split_lrt, split_lqrt])
def test_certain_predictions_that_came_true_take_no_part(test, simulated):
    sample = simulated("bernoulli")
    padded = Sample("bernoulli", [0, *sample.prediction, 1], [0, *sample.outcome, 1])
    assert test(padded, splits=5).log_e == test(sample, splits=5).log_e


@pytest.mark.parametrize("test", [split_lrt, split_lqrt])
def test_outcomes_equal_to_their_predictions_are_no_evidence(test):
    assert test(Sample("gamma", [1, 2, 3], [1, 2, 3])).log_e == pytest.approx(0, abs=1e-12)


def test_the_maximal_power_gives_a_verdict_on_one_split_only(simulated):
    sample = simulated("poisson", factor=2)
    assert split_lqrt(sample, combine="max", splits=1).guarantee == "level"
    for options in ({}, {"stop_at_alpha": 0.05}):
        several = split_lqrt(sample, combine="max", splits=2, **options)
        assert several.guarantee == "unproven"
        with pytest.raises(NotDefinedError, match="no proven level"):
            several.rejects()
        with pytest.raises(NotDefinedError, match="no proven level"):
            _ = several.p_value


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": 0}, r"q\[0\] is 0; it must be above 0 and at most 1"),
        ({"q": [0.5, 1.5]}, r"q\[1\] is 1.5"),
        ({"q": []}, "q is empty"),
        ({"combine": "median"}, "choose from 'mean', 'max', 'estimated'"),
        ({"tuning_share": 1}, "tuning_share is 1"),
    ],
)
def test_bad_lqrt_options_are_named(options, message, simulated):
    with pytest.raises(InputError, match=message):
        split_lqrt(simulated("poisson"), **options)


def test_rounding_is_no_evidence_where_predictions_lie_far_apart():
    group, noise = np.arange(60) % 3, np.random.default_rng(0).normal(size=60)
    near, far = (
        split_lrt(
            Sample("normal", gap * group, gap * group + noise, dispersion=1), masks=MASKS[:, :60]
        )
        for gap in (1e2, 1e9)
    )
    np.testing.assert_allclose(far.log_terms, near.log_terms, atol=1e-4)
