"""What holds for every method: any row order, any number of threads, any valid sample."""

import pickle
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calib_core as cc
from calib_core import NotDefinedError, Sample
from calib_core.families import FAMILIES

RANDOM = {
    "split_lrt": partial(cc.split_lrt, splits=260),
    "split_lqrt": partial(cc.split_lqrt, splits=260, q=(0.5, 1), combine="estimated"),
    "ehl": partial(cc.ehl, splits=260),
    "permuted_ehl": partial(cc.permuted_ehl, orders=60),
    "classical_lrt": partial(cc.classical_lrt, resamples=45),
    "reliability_curve": partial(cc.reliability_curve, resamples=45),
    "recalibrate": partial(cc.recalibrate, bags=5),
}
FIXED = {name: getattr(cc, name) for name in ("murphy", "gini", "hosmer_lemeshow")}


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("name", RANDOM | FIXED)
def test_the_order_of_the_rows_changes_no_bit(name, ties, simulated):
    sample, method = simulated("binomial", ties=ties), (RANDOM | FIXED)[name]
    expected = pickle.dumps(method(sample))
    for order in (np.arange(300)[::-1], np.argsort(sample.prediction)):
        assert pickle.dumps(method(sample.take(order))) == expected


@pytest.mark.parametrize("name", RANDOM)
def test_threads_change_no_bit_and_progress_rises_to_one(name, simulated):
    sample, shares = simulated("binomial"), []
    alone = RANDOM[name](sample, threads=1)
    shared = RANDOM[name](sample, threads=3, progress=shares.append)
    assert pickle.dumps(shared) == pickle.dumps(alone)
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1


@pytest.mark.parametrize("name", RANDOM | FIXED)
def test_results_print_on_a_few_lines(name, simulated):
    assert len(repr((RANDOM | FIXED)[name](simulated("binomial")))) < 200


@st.composite
def awkward_samples(draw):
    """A few rows, with ties, certain predictions, and values and volumes of very unlike sizes."""
    name, rows = draw(st.sampled_from(list(FAMILIES))), draw(st.integers(1, 7))
    family = FAMILIES[name]
    values = np.array([-3, 0, 1e-9, 0.3, 0.5, 1 - 1e-9, 1, 2, 1e6])

    def column(choices):
        return np.array(draw(st.lists(st.sampled_from(choices), min_size=rows, max_size=rows)))

    prediction = column(values[family.prediction_range.contains(values)].tolist())
    outcomes = values[family.outcome_range.contains(values)]
    outcome = column((outcomes[outcomes % 1 == 0] if family.counts else outcomes).tolist())
    options = {"power": 1.5} if name == "tweedie" else {}
    if family.takes_volume:
        volume = column([1, 3, 10**6] if family.counts_trials else [1e-3, 1, 1e4])
        options["exposure" if family.counts else "weight"] = volume
    if family.takes_dispersion:
        options["dispersion"] = draw(st.sampled_from([None, 1.0, "estimate"]))
    return Sample(name, prediction, outcome, **options)


@given(awkward_samples())
def test_evidence_is_infinite_only_after_an_impossible_outcome(sample):
    tests = [
        partial(cc.split_lrt, splits=4),
        partial(cc.split_lqrt, splits=4),
        partial(cc.split_lqrt, splits=4, combine="estimated"),
    ]
    if sample.family.prediction_range.high == 1:
        tests += [cc.ehl, cc.sequential_ehl, partial(cc.permuted_ehl, orders=4)]
    for test in tests:
        log_e = test(sample).log_e
        assert log_e == np.inf if len(sample.impossible) else np.isfinite(log_e)


@given(awkward_samples())
def test_murphys_terms_add_up_and_the_gini_is_in_range(sample):
    terms = cc.murphy(sample)
    total = terms.uncertainty - terms.discrimination + terms.miscalibration
    assert terms.score == pytest.approx(total, abs=1e-9 * (1 + terms.uncertainty))
    assert -1 <= cc.gini(sample) <= 1


@given(awkward_samples(), st.sampled_from([0, 3]))
def test_a_recalibration_never_falls_and_is_never_certain(sample, bags):
    mapping, limits = cc.recalibrate(sample, bags=bags), sample.family.prediction_range
    assert (np.diff(mapping.recalibrated) >= 0).all()
    assert (mapping.recalibrated > limits.low).all()
    assert (mapping.recalibrated < limits.high).all()


@given(awkward_samples())
def test_the_bootstrap_gives_a_p_value_or_a_reason(sample):
    try:
        result = cc.classical_lrt(sample, resamples=5)
    except NotDefinedError:
        assert sample.family.name == "bounded" or sample.dispersion is None
    else:
        assert 0 <= result.p_value <= 1
        assert result.log_ratio >= 0
        assert not np.isnan(result.resampled).any()
