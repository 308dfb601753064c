from itertools import product

import numpy as np
import pytest
from scipy import stats

from calib_core import Comparison, InputError, Sample
from calib_core.bets.null import Null
from calib_core.families import as_family
from calib_core.sequential.differences import STAKES, Differences


def differences(sample, challenger):
    with np.errstate(all="ignore"):
        return Differences.of(sample, np.array(challenger), Null.of(sample.family, 0, "both"))


@pytest.mark.parametrize("family", ["poisson", "bernoulli", "gamma", "normal", "negative_binomial"])
def test_a_difference_is_half_the_deviance_saved(family):
    sample, rival = Sample(family, [0.2, 0.6], [1, 1]), np.array([0.3, 0.5])
    deviance = sample.family.deviance
    saved = deviance(sample.outcome, sample.prediction) - deviance(sample.outcome, rival)
    np.testing.assert_allclose(2 * differences(sample, rival).terms, saved)


@pytest.mark.parametrize(("rival", "true"), list(product([0, 0.2, 0.5, 1], [0.01, 0.3, 0.9])))
@pytest.mark.parametrize("family", ["poisson", "binomial", "bounded"])
def test_exact_factors_grow_no_faster_than_the_true_gain(family, rival, true):
    if family == "bounded":
        outcomes, chances, volume = [true / 2, 1], [1 - true / (2 - true), true / (2 - true)], {}
    else:
        law = stats.poisson(4 * true) if family == "poisson" else stats.binom(4, true)
        outcomes = np.arange(50 if family == "poisson" else 5)
        chances, volume = law.pmf(outcomes), {"exposure": [4]}
    rows = [differences(Sample(family, [0.3], [y], **volume), [rival]) for y in outcomes]
    gain = np.dot(chances, [row.terms[0] for row in rows])
    mean = np.dot(chances, [np.exp(row.exact_log_factors()) for row in rows])
    assert (mean <= np.exp(STAKES * gain) * (1 + 1e-9)).all()


@pytest.mark.parametrize("options", [{}, {"shock": 0.3}])
@pytest.mark.parametrize(("rival", "chance"), list(product([0.6, 1.7], [0.01, 0.3, 0.6])))
def test_damped_evidence_has_mean_at_most_one_where_both_are_equally_good(options, rival, chance):
    true = np.log(rival) / (1 - 1 / rival)
    weights = np.array([chance, 1 - chance])
    deviation = true * np.sqrt(0.5 + options.get("shock", 0) ** 2)
    evidence = []
    for outcome in true + deviation * np.array([1, -1]) * np.sqrt(weights[::-1] / weights):
        comparison = Comparison("gamma", dispersion=0.5, **options)
        comparison.update(Sample("gamma", [1.0], [outcome]), [rival])
        evidence.append(np.exp(comparison.log_e))
    assert weights @ evidence <= 1


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("poisson", {}),
        ("poisson", {"shock": 0.1}),
        ("bernoulli", {"correlation": 0.04}),
        ("bernoulli", {"overlap": 3, "precision": 0.001}),
        ("gamma", {}),
        ("normal", {"dispersion": 1}),
        ("tweedie", {"power": 1.5}),
    ],
)
def test_only_the_better_model_wins(family, options):
    rng, kind = np.random.default_rng(0), as_family(family, options.get("power"))
    right, wrong = Comparison(family, **options), Comparison(family, **options)
    for _ in range(15):
        true = rng.uniform(0.2, 0.4, 2000)
        other = true * rng.lognormal(0, 0.3, 2000).clip(0.5, 2)
        outcome = kind.simulate(rng, true, np.ones(2000), 1.0)
        right = Comparison.from_json(right.to_json())
        right.update(Sample(kind, other, outcome), true)
        wrong.update(Sample(kind, true, outcome), other)
    assert right.alarmed
    assert not wrong.alarmed
    assert right.deviance_saved > 0 > wrong.deviance_saved


def test_it_caps_the_challenger_and_refuses_a_bad_one():
    comparison, sample = Comparison("poisson"), Sample("poisson", [1, 1, 0], [1, 2, 0])
    comparison.update(sample, [0, 1.5, 1])
    assert comparison.capped == 2
    before = comparison.to_json()
    with pytest.raises(InputError, match=r"challenger\[1\] is missing"):
        comparison.update(sample, [1, np.nan, 1])
    assert comparison.to_json() == before
