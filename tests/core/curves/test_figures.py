import numpy as np
import pytest
from scipy import special

import calib_core as cc
from calib_core.blocks import InMemory
from calib_core.curves.line import fit_line
from calib_core.curves.scores import gini_error
from calib_core.curves.stability import bin_counts, bin_edges, stability_index
from calib_core.order import Ordered


def test_the_ginis_error_is_delongs():
    rng = np.random.default_rng(0)
    chance = rng.uniform(0.1, 0.6, 300).round(1)
    event = rng.random(300) < chance
    wins = np.sign(chance[event, None] - chance[~event])
    delong = np.sqrt(wins.mean(1).var() / event.sum() + wins.mean(0).var() / (~event).sum())
    assert gini_error(cc.Sample("bernoulli", chance, event)) == pytest.approx(delong)
    grades, index = np.unique(chance, return_inverse=True)
    grouped = cc.Sample("binomial", grades, np.bincount(index, event), exposure=np.bincount(index))
    assert gini_error(grouped) == pytest.approx(delong)
    assert gini_error(cc.Sample("poisson", [1, 2], [0, 0])) is None


def test_the_ginis_error_is_its_spread_for_counts():
    rng, samples = np.random.default_rng(0), []
    for _ in range(300):
        mean, years = rng.lognormal(-1, 0.5, 500), rng.uniform(0.3, 1, 500)
        samples.append(cc.Sample("poisson", mean, rng.poisson(mean * years), exposure=years))
    spread = np.std([cc.gini(sample) for sample in samples])
    assert np.mean([gini_error(sample) for sample in samples]) == pytest.approx(spread, rel=0.1)


def test_chance_passes_the_indexs_noise_one_time_in_twenty():
    rng, passed = np.random.default_rng(0), 0
    for _ in range(400):
        first, later = rng.random(1000), rng.random(500)
        edges = bin_edges(Ordered(InMemory(first)))
        index, noise = stability_index(bin_counts(edges, first), bin_counts(edges, later))
        passed += index > noise
    assert 10 <= passed <= 32


@pytest.mark.parametrize(
    ("family", "link", "inverse"),
    [
        ("gamma", np.log, np.exp),
        ("bounded", special.logit, special.expit),
        ("normal", np.positive, np.positive),
    ],
)
def test_a_line_is_recovered_and_a_factor_balances(family, link, inverse):
    prediction = np.linspace(0.05, 0.7, 30)
    sample = cc.Sample(family, prediction, inverse(0.3 + 0.8 * link(prediction)))
    line = fit_line(sample, slope=True)
    assert (line.level, line.slope) == pytest.approx((0.3, 0.8))
    assert fit_line(sample, slope=False).apply(prediction).sum() == pytest.approx(sample.actual)


def test_a_line_keeps_the_ranking_and_needs_an_event():
    assert fit_line(cc.Sample("poisson", [0, 1, 2], [0, 5, 0]), slope=True).slope > 0
    with pytest.raises(cc.NotDefinedError, match="every outcome is 0"):
        fit_line(cc.Sample("poisson", [1, 2], [0, 0]), slope=False)
