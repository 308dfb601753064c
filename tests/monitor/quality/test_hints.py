import numpy as np
import pytest

rng = np.random.default_rng(0)
PD = rng.uniform(0.005, 0.3, 300)
DEFAULTS = rng.binomial(1, PD)
YEARS = rng.uniform(0.2, 1, 300)
CLAIMS = rng.poisson(PD * YEARS)
TRIALS = rng.integers(50, 90, 300)


@pytest.mark.parametrize(
    ("family", "prediction", "outcome", "volume", "hint"),
    [
        ("bernoulli", 100 * PD, DEFAULTS, {}, "predictions look like percentages"),
        ("bounded", PD, 100 * YEARS, {}, "outcomes look like percentages"),
        ("bernoulli", DEFAULTS, PD, {}, "prediction and outcome columns look swapped"),
        ("poisson", CLAIMS, PD, {"exposure": YEARS}, "prediction and outcome columns look swapped"),
        ("poisson", PD, YEARS, {"exposure": CLAIMS}, "exposure and outcome columns look swapped"),
        ("binomial", PD, TRIALS, {"exposure": TRIALS // 9}, "more events than trials"),
        ("poisson", PD, (CLAIMS / YEARS).round(3), {"exposure": YEARS}, "look like frequencies"),
        ("poisson", PD, CLAIMS, {"weight": YEARS}, "look like counts"),
        ("poisson", PD, CLAIMS * 1234.56, {}, "gamma or tweedie"),
        ("bernoulli", PD, YEARS, {}, "bounded family"),
        ("bernoulli", PD, DEFAULTS + 1, {}, "must be 0 or 1"),
        ("bernoulli", PD, np.where(DEFAULTS, 1, np.nan), {}, "If that means no event, write 0"),
    ],
)
def test_a_mix_up_gets_its_hint_and_no_other(gate, family, prediction, outcome, volume, hint):
    (found,) = gate(family, prediction=prediction, outcome=outcome, **volume).hints
    assert hint in found


def test_a_stray_bad_row_gets_no_hint(gate):
    found = gate("bernoulli", prediction=np.r_[PD[1:], 7], outcome=np.r_[0.5, DEFAULTS[1:]])
    assert (len(found.set_aside), found.hints) == (2, ())
