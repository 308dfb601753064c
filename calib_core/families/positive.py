"""What the families on the positive half-line share."""

import numpy as np

from calib_core.arrays import NON_NEGATIVE, Floats
from calib_core.families.base import Family


class PositiveFamily(Family):
    """Counts and amounts, modelled on the log scale."""

    prediction_range = NON_NEGATIVE
    outcome_range = NON_NEGATIVE

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean)

    def inverse_link(self, linear: Floats) -> Floats:
        return np.exp(linear)
