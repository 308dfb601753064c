import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import roc_auc_score

from calib_core.blocks import InMemory
from calib_core.credit import validation as ecb


def auc(defaults, others):
    return ecb.auc(InMemory((defaults, others)))


def test_the_auc_equals_scikit_learn_and_its_error_is_delongs():
    rng = np.random.default_rng(0)
    score = rng.integers(0, 12, 600)
    bad = rng.random(600) < 0.03 * (1 + score)
    found = auc(np.bincount(score, bad), np.bincount(score, ~bad))
    wins = (np.sign(score[bad][:, None] - score[~bad]) + 1) / 2
    variance = sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    assert found.value == pytest.approx(roc_auc_score(bad, score))
    assert found.error == pytest.approx(variance**0.5)
    assert found.test(found.value + found.error) == pytest.approx(stats.norm.sf(1))


def test_the_generalised_auc_equals_somers_d_and_its_error_a_bootstrap():
    counts = np.array([[90, 40, 10, 5], [50, 80, 40, 20], [10, 40, 70, 60]], float)
    found = ecb.generalised_auc(counts)
    assert found.value == pytest.approx((1 + stats.somersd(counts).statistic) / 2)
    draws = np.random.default_rng(1).multinomial(515, counts.ravel() / 515, 3000)
    values = [ecb.generalised_auc(draw.reshape(3, 4).astype(float)).value for draw in draws]
    assert found.error == pytest.approx(np.std(values), rel=0.05)


@given(st.lists(st.tuples(st.integers(1, 50), st.integers(1, 50)), min_size=1, max_size=8))
def test_reversing_the_scale_mirrors_the_auc_which_the_generalised_one_extends(cells):
    others, defaults = np.array(cells, float).T
    value = auc(defaults, others).value
    assert auc(defaults[::-1], others[::-1]).value == pytest.approx(1 - value)
    assert ecb.generalised_auc(np.array([others, defaults])).value == pytest.approx(value)


def test_concentration_by_hand():
    sizes = np.array([50.0, 30, 10, 10])
    assert ecb.variation(sizes) == pytest.approx(0.44**0.5)
    assert ecb.herfindahl_index(sizes) == pytest.approx(1 + np.log(0.36) / np.log(4))
    score = 3**0.5 * (0.44**0.5 - 0.5) / (0.44 * 0.94) ** 0.5
    assert ecb.concentration_test(sizes, 0.5) == pytest.approx(stats.norm.sf(score))


def test_migration_by_hand():
    moves = np.array([[70.0, 10, 15], [5, 80, 5], [0, 20, 60]])
    assert ecb.bandwidths(moves) == pytest.approx((45 / 55, 25 / 45))
    found = ecb.order_tests(moves, np.full(3, 100.0))
    assert found[0, 2] == pytest.approx(stats.norm.cdf(-0.05 / (0.2475 / 100) ** 0.5))
    assert found[2, 0] == pytest.approx(stats.norm.cdf(5))
    assert np.isnan(np.diag(found)).all()


def test_what_the_rows_leave_undefined_is_none():
    assert auc(np.zeros(2), np.ones(2)) is None
    assert ecb.generalised_auc(np.array([[3.0, 4]])) is None
    assert ecb.paired_t_test(3, 0.3, 0.03) is None
    assert ecb.bandwidths(np.eye(2)) == (None, None)
    assert ecb.concentration_test(np.ones(3), 0) is None
