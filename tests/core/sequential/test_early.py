"""The early warning: its validity by enumeration, its direct twin, and its state."""

import copy
import itertools
import math
from functools import partial
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from benchmarks import developing_books as kinds
from benchmarks import early_warning as benchmark
from benchmarks.dependent_books import gamma_shocks
from calib_core import EarlyWarning, InputError, Sample
from calib_core.sequential import early_bets
from calib_core.sequential.early import CohortWarning
from calib_core.sequential.envelope import Envelope

PATTERN = np.array([0.3, 0.7, 1.0])
#: The corners of the envelope, whose odds lie a factor 1.5 from the pattern's.
CORNERS = [
    np.array([*kinds.with_odds(PATTERN[:2], np.array(odds)), 1.0])
    for odds in itertools.product([1.5, 1 / 1.5], repeat=2)
]


def loan_tree(early, predictions, alive, period, last):
    """The evidence after every history of two loans a period, as nested lists."""
    if period == last:
        return []
    alive = {**alive, period: (0, 1)} if period < 2 else alive
    loans = [(period - born, loan) for born, own in alive.items() for loan in own]
    loans = [(age, loan) for age, loan in loans if age < 3]
    branches = []
    for events in itertools.product([0, 1], repeat=len(loans)):
        cohorts, later = [], copy.copy(early)
        for age in range(3):
            own = [(predictions[x], y) for (a, x), y in zip(loans, events, strict=True) if a == age]
            cohorts.append(Sample("bernoulli", *zip(*own, strict=True)) if own else None)
        later.update(cohorts)
        left = {}
        for (age, loan), event in zip(loans, events, strict=True):
            left[period - age] = left.get(period - age, ()) + (loan,) * (1 - event)
        rest = loan_tree(later, predictions, left, period + 1, last)
        branches.append((loans, events, math.exp(later.log_e), rest))
    return branches


def best_stop(branches, chances, patterns):
    """The mean evidence of the best rule for stopping, by backward induction."""
    total = 0.0
    for loans, events, evidence, rest in branches:
        chance = 1.0
        for (age, loan), event in zip(loans, events, strict=True):
            known = chances[loan] * np.append(0, patterns[loan])
            hazard = (known[age + 1] - known[age]) / (1 - known[age])
            chance *= hazard if event else 1 - hazard
        total += chance * max(evidence, best_stop(rest, chances, patterns))
    return total


@pytest.mark.parametrize("told", [{}, {"tolerance": 0.2, "direction": "under"}])
@pytest.mark.slow
def test_no_rule_for_stopping_beats_it_inside_the_envelope(told, monkeypatch):
    monkeypatch.setattr(early_bets, "MOST_STARTS", 3)  # So that a start is dropped too.
    predictions = np.array([0.1, 0.35])
    early = EarlyWarning("bernoulli", pattern=PATTERN, horizon=1, **told)
    tree = loan_tree(early, predictions, {}, 0, 4)
    chances = predictions * (1 + told.get("tolerance", 0))
    means = [best_stop(tree, chances, pair) for pair in itertools.product(CORNERS, repeat=2)]
    assert 0.97 < max(means) <= 1 + 1e-9
    assert best_stop(tree, 2 * chances, [PATTERN] * 2) > 1.005


@pytest.mark.parametrize(
    ("told", "law"),
    [
        ({"dispersion": 1}, stats.poisson),
        ({"dispersion": 1, "precision": 0.02}, lambda mean: stats.poisson(mean * 1.1)),
        ({"dispersion": 3}, lambda mean: stats.nbinom(mean / 2, 1 / 3)),
        (
            {"dispersion": 1, "shock": 0.3},
            lambda mean: stats.nbinom(1 / 0.09, 1 / (1 + 0.09 * mean)),
        ),
    ],
)
def test_counts_have_a_mean_of_at_most_one_at_both_edges(told, law):
    counts, evidence = np.arange(120), []
    for count in counts:
        early = EarlyWarning("poisson", pattern=PATTERN, horizon=1, **told)
        early.update([Sample("poisson", [0.1], [count], exposure=200.0)])
        evidence.append(math.exp(early.log_e))
    means = [law(20 * corner[0]).pmf(counts) @ evidence for corner in CORNERS[::3]]
    assert 0.8 < max(means) <= 1 + 1e-9


@pytest.mark.parametrize("chance", [0.01, 0.05, 0.5, 0.95])
def test_a_lopsided_shock_has_a_mean_of_at_most_one(chance):
    shocks = 1 + 0.1 * (np.array([1, 0]) - chance) / math.sqrt(chance * (1 - chance))
    counts, evidence = np.arange(100, 1200, 5), []
    for count in counts:
        early = EarlyWarning("poisson", pattern=[1.0], horizon=1, dispersion=1, shock=0.1)
        early.update([Sample("poisson", [0.1], [count], exposure=4000.0)])
        evidence.append(math.exp(early.log_e))
    laws = 5 * stats.poisson.pmf(counts, 400 * shocks[:, None])
    assert 0.5 < np.array([chance, 1 - chance]) @ laws @ evidence <= 1 + 1e-6


@given(st.lists(st.floats(-5, 5), min_size=3, max_size=3), st.floats(0, 1))
def test_the_closed_form_is_the_linear_programs_maximum(weights, margin):
    envelope = Envelope.around(PATTERN, margin)
    sums = np.tril(np.ones((3, 3)))
    limits = np.append(envelope.high, -envelope.low)
    best = optimize.linprog(-np.array(weights), np.vstack([sums, -sums]), limits)
    assert envelope.most(np.array(weights)) == pytest.approx(-best.fun, abs=1e-6)


def test_a_learned_envelope_narrows_towards_the_margin():
    few, many = (Envelope.learned(np.array([30.0, 40, 30]) * times, 0.5) for times in (1, 1e6))
    exact = stats.binomtest(30, 100).proportion_ci()
    assert few.high[0] == pytest.approx(kinds.with_odds(exact.high, 1.5))
    assert many.low == pytest.approx(CORNERS[-1], abs=1e-3)


def fed(early, periods, count):
    for cohorts in islice(periods, count):
        early.update(cohorts)
    return early


def motor(count, told=None, **book):
    early = EarlyWarning("poisson", pattern=kinds.USUAL, **told or {})
    return fed(early, kinds.motor(np.random.default_rng(0), 30, **book), count)


@pytest.mark.parametrize(
    ("change", "factor", "months", "named"),
    [
        (benchmark.all_open, 1.3, 4, ("under", "open")),
        (benchmark.all_open, 0.7, 4, ("over", "open")),
        (benchmark.new_business, 1.4, 10, ("under", "new")),
    ],
)
def test_it_names_the_direction_the_business_and_the_start(change, factor, months, named):
    early = motor(20 + months, drift=partial(change, factor, 20), policies=20_000)
    assert early.alarmed
    assert (early.diagnosis().direction, early.scope) == named
    assert early.diagnosis().start == "21"


@pytest.mark.parametrize(
    ("book", "told"),
    [
        ({"shocks": partial(gamma_shocks, sigma=0.1)}, {"shock": 0.1}),
        ({"drift": partial(benchmark.all_open, 1.1, 0)}, {"tolerance": 0.1}),
        ({"drift": partial(benchmark.all_open, 1.2, 0)}, {"direction": "over"}),
    ],
)
@pytest.mark.slow
def test_a_setting_silences_what_it_allows(book, told):
    assert motor(30, policies=100_000, **book).alarmed
    assert not motor(30, told, policies=100_000, **book).alarmed


def test_claim_prone_rows_are_noticed():
    book = {"frailty": 1.0, "policies": 30_000}
    assert motor(40, {"dispersion": 1}, **book).alarmed
    default = motor(40, **book)
    assert (default.alarmed, default.approximate) == (False, True)
    assert not motor(40).approximate


@pytest.mark.parametrize("dispersion", [1, 4])
def test_overdispersion_is_noticed_in_cohorts_of_one_row(dispersion):
    early = CohortWarning("poisson", pattern=kinds.USUAL)
    fed(early, kinds.motor(np.random.default_rng(0), 1, dispersion=dispersion), 30)
    # It is a bound, three standard errors of about a tenth above the estimate.
    assert dispersion <= early.dispersion < 1.7 * dispersion
    assert (early.alarmed, early.approximate) == (False, dispersion > 1)


def test_with_overlap_one_event_counts_once():
    told = {"pattern": kinds.SNAPSHOT_PATTERN, "overlap": 12}
    whole, apart = EarlyWarning("bernoulli", **told), EarlyWarning("bernoulli", **told)
    for month, cohorts in enumerate(islice(kinds.snapshots(np.random.default_rng(0), 300), 30)):
        whole.update(cohorts)
        apart.update([None if (month - age) % 12 else own for age, own in enumerate(cohorts)])
    assert whole.log_e == apart.log_e != 0


def test_the_state_is_bounded_and_saving_changes_nothing():
    periods = kinds.motor(np.random.default_rng(1), 30)
    early = fed(EarlyWarning("poisson", pattern=kinds.USUAL, shock=0.02), periods, 45)
    saved, size = EarlyWarning.from_json(early.to_json()), len(early.to_json())
    for cohorts in islice(periods, 45):
        early.update(cohorts)
        saved.update(cohorts)
    assert early.to_json() == saved.to_json()
    assert len(early.to_json()) < 1.3 * size


def test_empty_periods_and_extreme_rows_leave_it_finite():
    early = EarlyWarning("poisson", pattern=[0.0, 1.0])
    early.update([])
    assert (early.log_e, early.diagnosis(), early.scope) == (0, None, None)
    early.update([Sample("poisson", [0.0], [0])])
    early.update([None, Sample("poisson", [0, 1e-200, 1e90], [1, 0, 0])])
    early.update([None])
    assert math.isfinite(EarlyWarning.from_json(early.to_json()).log_e)
    assert (early.periods, early.diagnosis().direction) == (4, "over")


@pytest.mark.parametrize(
    ("family", "options", "cohorts", "words"),
    [
        ("gamma", {}, [], "for counts and yes-or-no"),
        ("tweedie", {}, [], "for counts and yes-or-no"),
        ("poisson", {"pattern": [0.2, 0.5, 0.3]}, [], "must end at 1"),
        ("poisson", {"margin": -1}, [], "margin is -1"),
        ("poisson", {}, [None] * 4, "more cohorts than the pattern's 3 ages"),
        ("poisson", {}, Sample("poisson", [1], [1]), "a list of samples"),
        ("poisson", {}, [Sample("bernoulli", [0.1], [1])], "family is bernoulli"),
    ],
)
def test_mistakes_are_named(family, options, cohorts, words):
    with pytest.raises(InputError, match=words):
        EarlyWarning(family, **{"pattern": PATTERN} | options).update(cohorts)
