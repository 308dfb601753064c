import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from calib_core import InputError, NotDefinedError, Sample, prudence
from calib_core.credit.expansion import walk_tail


def table(sample, **options):
    return prudence(sample, **options).to_frame().set_index(["test", "weighting"])


def book(name, rows, seed=0, factor=1.0):
    """A sample whose true means are `factor` times its predictions, and its amounts."""
    rng = np.random.default_rng(seed)
    prediction = rng.uniform(0.05, 0.5, rows)
    truth = factor * prediction
    outcome = {
        "bernoulli": rng.random(rows) < truth,
        "bounded": rng.beta(truth, 1 - truth),
        "gamma": truth * rng.lognormal(-1, np.sqrt(2), rows),
        "normal": rng.normal(truth, 0.3),
    }[name]
    return Sample(name, prediction, outcome), rng.lognormal(0, 0.7, rows)


@pytest.mark.parametrize(
    ("mean", "deviation", "published"),
    [
        (0.02110, 0.3011, {"t": 0.7564, "basic_normal": 0.7583}),
        (-0.09814, 0.3186, {"t": 0.001403, "basic_normal": 0.001034}),
        (-0.09814, 0.6419, {"t": 0.06569, "basic_normal": 0.06314}),
        (0.01913, 0.3023, {"basic_normal": 0.7365}),
        (0.06584, 0.3367, {"basic_normal": 0.9747}),
    ],
)
def test_the_moments_in_tasches_section_4_give_his_p_values(mean, deviation, published):
    outcome = mean + deviation * np.tile([-1, 1], 50)
    # The same two moments, once by equal weights and once by unequal ones.
    equal = table(Sample("normal", np.zeros(100), outcome))
    outcome[:2] = 5
    amount = np.append([1e-12, 1e-12], np.ones(98))
    weighted = table(Sample("normal", np.zeros(100), outcome), amount=amount)
    for test, p_value in published.items():
        for found in (equal.loc[test, "equal"], weighted.loc[test, "amount"]):
            assert found.p_prudent == pytest.approx(p_value, rel=1e-3)
            assert found.p_aggressive == pytest.approx(1 - found.p_prudent)


def test_the_adjusted_t_test_is_scipys_on_scaled_differences():
    sample, amount = book("bounded", 50)
    scaled = amount * (sample.outcome - sample.prediction)
    expected = stats.ttest_1samp(scaled, 0, alternative="less").pvalue
    assert table(sample, amount=amount).p_prudent["t", "adjusted"] == pytest.approx(expected)


def moved_odds(prediction, weight, target):
    """(3.1c) and (3.1d) as printed."""
    mean = weight @ prediction
    rho = (1 - prediction) / prediction * mean / (1 - mean)
    h = optimize.brentq(lambda h: weight @ (1 / (target + (1 - target) * rho * h)) - 1, 1e-3, 1e3)
    return target / (target + (1 - target) * rho * h)


def test_the_expanded_test_of_probabilities_is_a_convolution():
    sample, amount = book("bernoulli", 60)
    weight, event = amount / amount.sum(), sample.outcome
    theta = moved_odds(sample.prediction, weight, weight @ event)
    down, up = weight @ ((1 - event) * theta), weight @ (event * (1 - theta))
    law = np.polynomial.polynomial.polypow([down, 1 - down - up, up], 60, maxpower=60)
    means, observed = np.arange(-60, 61) / 60, weight @ (event - sample.prediction)
    variance = weight @ ((event - theta) ** 2 + theta * (1 - theta))
    found = table(sample, amount=amount)
    expected = [law[means <= observed].sum(), law[means >= observed].sum()]
    assert found.loc["expanded", "amount"].tolist() == pytest.approx(expected)
    normal = stats.norm.cdf(observed * np.sqrt(60 / variance))
    assert found.p_prudent["expanded_normal", "amount"] == pytest.approx(normal)


def test_an_observed_mean_on_the_lattice_counts_on_both_sides():
    found = table(Sample("bernoulli", [0.5, 0.5], [0, 1])).loc["expanded", "equal"]
    assert found.tolist() == pytest.approx([11 / 16, 11 / 16])


@pytest.mark.parametrize("steps", [1, 7, 1000, 10**8])
@pytest.mark.parametrize("deviations", [-2, 0, 1, 5, 25])
def test_far_tails_of_the_walk_keep_their_digits(steps, deviations):
    # With chances ¼, ½, ¼ a step is two coins less one.
    reached = round(deviations * np.sqrt(steps / 2))
    expected = stats.binom.sf(steps + reached - 1, 2 * steps, 0.5)
    assert walk_tail(steps, 0.25, reached) == pytest.approx(expected, rel=1e-6, abs=0)


def direct_draws(sample, weight, rng, replicates):
    """Assumptions 2.4 and B.1 as printed: the means of X, and the variance of one X."""
    outcome, prediction, actual = sample.outcome, sample.prediction, weight @ sample.outcome
    rows = rng.choice(len(sample), (replicates, len(sample)), p=weight)
    spread = weight @ outcome**2 - actual**2
    if sample.family.name == "bounded":
        theta = prediction ** optimize.brentq(lambda h: weight @ prediction**h - actual, 0.1, 10)
        v = spread / (actual * (1 - actual))
        noise = rng.beta(theta[rows] * (1 - v) / v, (1 - theta[rows]) * (1 - v) / v)
        added = v * weight @ (theta * (1 - theta))
    else:
        theta, v = prediction * actual / (weight @ prediction), spread / actual
        noise, added = rng.gamma(theta[rows] / v, v), v * actual
    return (outcome[rows] - noise).mean(axis=1), weight @ (outcome - theta) ** 2 + added, rows


@pytest.mark.parametrize("exact_up_to", [2000, 0], ids=["one by one", "by strata"])
@pytest.mark.parametrize("name", ["bounded", "gamma"])
@pytest.mark.slow
def test_the_bootstrap_equals_its_direct_twin(name, exact_up_to):
    sample, amount = book(name, 60, factor=0.8)
    weight, difference = amount / amount.sum(), sample.outcome - sample.prediction
    means, variance, rows = direct_draws(sample, weight, np.random.default_rng(5), 20_000)
    observed = weight @ difference
    found = table(sample, amount=amount, replicates=20_000, exact_up_to=exact_up_to).p_prudent
    basic = np.mean(difference[rows].mean(axis=1) <= 2 * observed)
    for test, expected in (("basic", basic), ("expanded", np.mean(means <= observed))):
        assert 0.002 < expected < 0.998
        error = np.sqrt(2 * expected * (1 - expected) / 20_000)
        assert found[test, "amount"] == pytest.approx(expected, abs=4 * error)
    normal = stats.norm.cdf(observed * np.sqrt(60 / variance))
    assert found["expanded_normal", "amount"] == pytest.approx(normal)


@pytest.mark.slow
def test_strata_keep_the_skew_of_a_huge_claim():
    sample, _ = book("gamma", 2500)
    sample = Sample("gamma", sample.prediction, np.append(150, sample.outcome[1:]))
    by_strata, one_by_one = (table(sample, replicates=3000, exact_up_to=n) for n in (0, 2500))
    np.testing.assert_allclose(by_strata, one_by_one, atol=0.035)


def test_adjusted_weights_expand_as_non_negative_outcomes():
    sample, amount = book("bounded", 80)
    scale = amount / amount.mean()
    scaled = Sample("tweedie", sample.prediction * scale, sample.outcome * scale, power=1.5)
    found = table(sample, amount=amount).p_prudent["expanded_normal", "adjusted"]
    assert found == pytest.approx(table(scaled).p_prudent["expanded_normal", "equal"])


def test_loss_rates_of_only_0_and_1_get_bernoulli_noise():
    events = Sample("bernoulli", np.full(100, 0.253), np.arange(100) < 20)
    rates = Sample("bounded", events.prediction, events.outcome)
    found, exact = table(rates, replicates=10_000), table(events)
    expected = exact.loc["expanded", "equal"].tolist()
    assert found.loc["expanded", "equal"].tolist() == pytest.approx(expected, abs=0.015)


def test_trials_equal_their_rows():
    trials = Sample("binomial", [0.1, 0.3], [3, 4], exposure=[20, 10])
    rows = Sample("bernoulli", [0.1] * 20 + [0.3] * 10, np.repeat([1, 0, 1, 0], [3, 17, 4, 6]))
    pooled = table(trials, amount=[40, 70], replicates=20_000)
    single = table(rows, amount=[2] * 20 + [7] * 10, replicates=20_000)
    np.testing.assert_allclose(pooled, single, atol=0.02)
    np.testing.assert_allclose(*(x.drop(["basic", "expanded"], level=0) for x in (pooled, single)))


def test_exposures_compare_totals():
    counts = Sample("poisson", [0.1, 0.2, 0.4], [0, 3, 1], exposure=[1, 10, 0.5])
    totals = Sample("poisson", [0.1, 2, 0.2], [0, 3, 1])
    np.testing.assert_allclose(table(counts), table(totals))


@pytest.mark.parametrize("name", ["bernoulli", "bounded", "gamma", "normal"])
@pytest.mark.parametrize(
    ("factor", "verdict"), [(0.7, "prudent"), (1.0, "undecided"), (1.3, "aggressive")]
)
@pytest.mark.slow
def test_the_verdict_follows_the_truth(name, factor, verdict):
    sample, amount = book(name, 8000, factor=factor)
    assert prudence(sample, amount=amount).verdict == prudence(sample).verdict == verdict


@pytest.mark.parametrize(
    ("small_loans", "large_loans", "verdict"),
    [
        (500, 130, "aggressive"),
        (1300, 50, "aggressive"),
        (500, 100, "undecided"),
        (500, 50, "prudent"),
    ],
)
def test_prudence_needs_both_weightings_and_aggression_one(small_loans, large_loans, verdict):
    sample = Sample("binomial", [0.1, 0.1], [small_loans, large_loans], exposure=[10_000, 1000])
    assert prudence(sample, amount=[1, 1000]).verdict == verdict


def test_a_book_with_no_default_is_prudent_only_if_it_is_large_enough():
    few, many = (Sample("binomial", [0.01], [0], exposure=[n]) for n in (200, 400))
    assert table(few).p_prudent["expanded", "equal"] == pytest.approx(0.99**200)
    assert (prudence(few).verdict, prudence(many).verdict) == ("undecided", "prudent")


def test_one_default_where_three_were_expected_proves_nothing():
    sample = Sample("binomial", [0.00305], [1], exposure=[1000])
    found = table(sample).p_prudent
    assert found["expanded", "equal"] < 0.05 < 0.19 < found["binomial", "equal"]
    assert prudence(sample).verdict == "undecided"


@pytest.mark.parametrize("rows", [100, 3000])
@pytest.mark.parametrize("name", ["bernoulli", "bounded", "gamma"])
def test_the_seed_matters_and_the_row_order_does_not(name, rows):
    sample, amount = book(name, rows)
    sample = Sample(name, sample.prediction.round(1), sample.outcome)
    order = np.random.default_rng(1).permutation(rows)
    result = prudence(sample, amount=amount)
    assert prudence(sample.take(order), amount=amount[order]) == result
    assert prudence(sample, amount=amount, seed=1) != result


def test_rows_with_nothing_at_stake_count_only_under_equal_weights():
    sample, amount = book("bounded", 50)
    amount[:10] = 0
    whole, part = table(sample, amount=amount), table(sample.take(amount > 0), amount=amount[10:])
    assert whole.drop("equal", level=1).equals(part.drop("equal", level=1))
    assert whole.xs("equal", level=1).equals(table(sample).xs("equal", level=1))


def test_each_family_gets_the_tests_that_are_defined_for_it():
    def tests(name):
        return [row.test for row in prudence(book(name, 30)[0]).rows]

    assert tests("normal") == ["t", "basic", "basic_normal"]
    assert tests("gamma") == tests("bounded") == [*tests("normal"), "expanded", "expanded_normal"]
    assert set(tests("bernoulli")) == {*tests("bounded"), "jeffreys", "binomial"}
    assert "undecided" in str(prudence(book("normal", 30)[0])).splitlines()[0]


shares = st.sampled_from([0, 1e-300, 1e-9, 0.3, 1 - 1e-16, 1])


@pytest.mark.parametrize("name", ["bernoulli", "bounded", "tweedie"])
@given(
    rows=st.lists(
        st.tuples(shares, shares, st.sampled_from([1e-9, 1, 1e12])), min_size=2, max_size=5
    ),
    exact_up_to=st.sampled_from([0, 10]),
)
def test_edge_values_give_probabilities_or_a_reason(name, rows, exact_up_to):
    prediction, outcome, amount = np.transpose(rows)
    outcome = outcome.round() if name == "bernoulli" else outcome
    sample = Sample(name, prediction, outcome, power=1.5 if name == "tweedie" else None)
    try:
        found = table(sample, amount=amount, replicates=20, exact_up_to=exact_up_to)
    except NotDefinedError:
        assert np.ptp(outcome - prediction) < 1e-11
    else:
        assert ((found >= 0) & (found <= 1)).all(axis=None)
        assert (found.sum(axis=1) > 1 - 1e-9).all()


def test_what_cannot_be_tested_says_why():
    two = Sample("gamma", [1, 2], [2, 5])
    with pytest.raises(NotDefinedError, match="at least two observations"):
        prudence(Sample("gamma", [1], [2]))
    with pytest.raises(NotDefinedError, match="no spread"):
        prudence(Sample("normal", [0.1, 0.2], [0.2, 0.3]))
    with pytest.raises(NotDefinedError, match="amount above 0"):
        prudence(two, amount=[0, 0])
    with pytest.raises(InputError, match=r"amount\[1\] is -1"):
        prudence(two, amount=[1, -1])
    with pytest.raises(InputError, match="replicates is 0"):
        prudence(two, replicates=0)
