import numpy as np
import pytest

from calib_core import Sample
from calib_core.families import FAMILIES, as_family


@pytest.fixture(params=FAMILIES)
def family(request):
    return as_family(request.param, 1.5 if request.param == "tweedie" else None)


@pytest.fixture
def period():
    """Draws a period of the motor book, with true means `factor` times the predictions."""
    rng = np.random.default_rng(7)

    def draw(rows=2000, factor=1.0, family="poisson", **options):
        family = as_family(family)
        prediction = 0.02 + 0.23 * rng.beta(1.5, 5, rows)
        mean = prediction * (factor(prediction) if callable(factor) else factor)
        source = as_family("bernoulli") if family.name == "bounded" else family
        dispersion = 0.01 if family.name == "normal" else 1.0
        outcome = source.simulate(rng, mean, np.ones(rows), dispersion)
        return Sample(family, prediction, outcome, **options)

    return draw
