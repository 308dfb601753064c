"""The population stability index. It needs no outcomes, and says nothing of calibration."""

import numpy as np
from scipy import special

from calib_core.arrays import Floats
from calib_core.order import Ordered

BINS = 10


def bin_edges(values: Ordered) -> Floats:
    """The upper ends of all deciles but the last. Tied values stay in one bin."""
    ranks = np.ceil(len(values) * (np.arange(1, BINS) / BINS) - 1)
    return np.unique([values.at(int(rank)) for rank in ranks])


def bin_counts(edges: Floats, values: Floats) -> Floats:
    return np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1).astype(float)


def stability_index(reference: Floats, counts: Floats) -> tuple[float, float]:
    """Σ (p − q) log(p / q), and what two samples of one population stay below 19 times in 20.

    A bin that only one of them fills counts as half a row in the other.
    """
    used = (reference > 0) | (counts > 0)
    p, q = (np.maximum(each[used], 0.5) / each.sum() for each in (reference, counts))
    quantile = special.chdtri(len(p) - 1, 0.05) if len(p) > 1 else 0.0
    noise = quantile * (1 / reference.sum() + 1 / counts.sum())
    return float(np.sum((p - q) * np.log(p / q))), float(noise)
