"""The split LRT on 50,000 rows and 1,000 splits, against loops over presorted data.

The loops are tuned too: they take logs once for each block, and never for each row.
"""

import tracemalloc
from functools import partial

import numpy as np
from scipy import optimize
from sklearn.isotonic import isotonic_regression

from benchmarks.books import LOANS, MOTOR, SEVERITY
from benchmarks.measuring import portfolio, print_table, seconds
from calib_core import Sample, split_lrt
from calib_core.ranking import ranked

ROWS, SPLITS = 50_000, 1000


def scipy_fit(outcome):
    fit = optimize.isotonic_regression(outcome)
    return fit.x[fit.blocks[:-1]], fit.blocks


def scikit_fit(outcome):
    fitted = isotonic_regression(outcome)
    edges = np.flatnonzero(np.concatenate(([True], fitted[1:] != fitted[:-1], [True])))
    return fitted[edges[:-1]], edges


def random_masks(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        mask = np.zeros(ROWS, dtype=bool)
        mask[rng.choice(ROWS, ROWS // 2, replace=False, shuffle=False)] = True
        yield mask


def loop(rows, fit, masks):
    """Each split's log e-value, for presorted rows of unit volume and with no ties."""
    family, phi, mean, outcome = rows.family, rows.dispersion, rows.prediction, rows.outcome
    own = outcome * family.canonical(mean) - family.cumulant(mean)
    terms = []
    for mask in masks:
        training, held = np.flatnonzero(mask), np.flatnonzero(~mask)
        means, edges = fit(outcome[training])
        bounds = np.concatenate(([0], training[edges[1:-1]], [ROWS]))
        sizes, middle = np.diff(edges), mean[(bounds[:-1] + bounds[1:] - 1) // 2]
        means = family.shrink(means * sizes / phi, sizes / phi, middle)
        counts = np.diff(np.searchsorted(held, bounds))
        gain = np.sum(outcome[held] * family.canonical(means).repeat(counts))
        terms.append((gain - counts @ family.cumulant(means) - own[held].sum()) / phi)
    return terms


def against_loops(book):
    sample = book.but(book.name, rows=ROWS).period(np.random.default_rng(0))
    rows, masks = ranked(sample), list(random_masks(5))
    # The loop must do the same work. Equal means that rounding keeps apart shrink differently.
    ours = split_lrt(rows, masks=masks).log_terms
    gap = np.median(np.abs(ours - loop(rows, scipy_fit, masks)))
    if gap > 1e-6:
        raise SystemExit(f"{book.name}: the loop's log e-values differ by {gap}")

    def turn():
        ours = [seconds(partial(split_lrt, sample, threads=n), 5) for n in (1, 2)]
        fits = (scipy_fit, scikit_fit)
        return ours + [seconds(partial(loop, rows, fit, random_masks(SPLITS)), 1) for fit in fits]

    # In turns, so that all meet the same load.
    one, both, scipy, scikit = np.min([turn() for _ in range(6)], axis=0)
    times = [f"{each:.3f}" for each in (scipy, scikit, one, both)]
    return [book.name, *times, *(f"{x:.1f}" for x in (scipy / one, scipy / both, scikit / both))]


def at_scale():
    frame = portfolio("fremtpl2_frequency")
    for part in (frame[::10], frame):
        sample = Sample("poisson", part.prediction, part.outcome, exposure=part.exposure)
        time = seconds(partial(split_lrt, sample, threads=2))
        tracemalloc.start()
        split_lrt(sample, threads=2)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield f"{len(sample):,}", f"{time:.3f}", f"{peak / 1e6:.0f}"


if __name__ == "__main__":
    timed = ["SciPy loop, s", "scikit-learn loop, s", "One thread, s", "Two threads, s"]
    ratios = ["SciPy / one", "SciPy / two", "scikit-learn / two"]
    print_table(["Book", *timed, *ratios], map(against_loops, (MOTOR, LOANS, SEVERITY)))
    print_table(["Rows of freMTPL2", "Two threads, s", "Peak allocated, MB"], at_scale())
