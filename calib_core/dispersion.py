"""Estimating the dispersion φ from predictions that are taken as right."""

from typing import Literal

import numpy as np

from calib_core.arrays import as_count
from calib_core.errors import NotDefinedError
from calib_core.sample import Sample

Method = Literal["pearson", "deviance", "likelihood"]


def estimate_dispersion(
    sample: Sample, *, method: Method = "pearson", parameters: int = 0
) -> float:
    """φ in Var = φ V(μ) / v. Rows with a certain prediction say nothing of it, and are left out."""
    if method != "pearson":
        raise NotDefinedError(f"method is {method!r}; it must be 'pearson'")
    variance = sample.family.variance(sample.prediction)
    rows = variance > 0
    freedom = int(rows.sum()) - as_count("parameters", parameters, 0)
    if freedom < 1:
        raise NotDefinedError("too few rows to estimate the dispersion; give it as dispersion")
    residual = (sample.outcome - sample.prediction)[rows]
    return float(np.sum(sample.volume[rows] * residual**2 / variance[rows]) / freedom)
