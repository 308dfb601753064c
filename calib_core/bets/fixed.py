"""The fixed bets: each shifts the predictions by a size times a shape."""

from functools import cache

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.bets.cells import Cells, position, saturated
from calib_core.bets.design import Design, Shape
from calib_core.bets.factors import RowBets
from calib_core.bets.null import Null

#: Shifts are rounded to a ladder with rungs √2 apart, so that all bets share a few dozen factors.
#: It reaches this many rungs beyond the sizes at each end.
SPARE_RUNGS = 3
#: The share of the information that places a cell which holds none.
SLIVER = 1e-9


def places(null: Null, cells: Cells) -> Floats:
    """The middle of each cell on the link scale."""
    low, high = (position(null.family, null.unrounded(end)) for end in (cells.low, cells.high))
    return low / 2 + high / 2


def lay_shapes(design: Design, place: Floats, information: Floats) -> Floats:
    """Each shape's value in each cell, scaled to unit size under the information.

    The cells are the last axis. Any axes before it stand before the shapes in the result.
    """
    share = saturated(information / information.sum(axis=-1, keepdims=True))[..., None, :]
    centred = place[..., None, :] - np.sum(share * place[..., None, :], axis=-1, keepdims=True)
    z = saturated(centred / np.sqrt(np.sum(share * centred**2, axis=-1, keepdims=True)))
    _, level, slope, begin, end = _columns(design.shapes)
    # A cell that straddles the end of a window takes part in proportion.
    reached = np.cumsum(share, axis=-1)
    left, right = (reached - share) * (1 - SLIVER), reached * (1 - SLIVER) + SLIVER
    inside = np.maximum(np.minimum(right, end) - np.maximum(left, begin), 0) / (right - left)
    shapes = (level + slope * np.where(share < 1, z, 0.0)) * inside
    return saturated(shapes / np.sqrt(np.sum(share * shapes**2, axis=-1, keepdims=True)))


def _ladder(design: Design, sizes: Floats, cells: int) -> Floats:
    """The shifts to evaluate in each cell: none at all, and then each rung."""
    steps = np.arange(-SPARE_RUNGS, int(_steps(sizes / sizes[0])[-1]) + SPARE_RUNGS + 1)
    rungs = np.minimum(sizes[0] * 2 ** (steps / 2), design.largest_shift)
    return np.repeat(np.append(0.0, rungs)[:, None], cells, axis=1)


def play_fixed(
    bets: RowBets, design: Design, shapes: Floats, sizes: Floats, starts: Ints | None = None
) -> Floats:
    """The log factors by sign, shape and size; with `starts`, also by each run of cells.

    Where one direction is watched, the part of a shape that points the other way sits out.
    """
    cells, signs = shapes.shape[1], bets.null.signs
    shifts = _ladder(design, sizes, cells)
    tables = {sign: bets.log_factors(sign, shifts) for sign in signs}
    rung = (
        _steps(np.abs(shapes))[:, None, :] + (_steps(sizes / sizes[0]) + SPARE_RUNGS + 1)[:, None]
    )
    entry = np.clip(rung, 0, len(shifts) - 1).astype(np.int64) * cells + np.arange(cells)
    entry += np.where(shapes < 0, shifts.size, 0)[:, None, :]
    idle = np.zeros(shifts.shape)
    logs = np.array([np.append(tables[sign], tables.get(-sign, idle))[entry] for sign in signs])
    return np.asarray(logs.sum(axis=3) if starts is None else np.add.reduceat(logs, starts, axis=3))


def signed_shifts(null: Null, design: Design, shapes: Floats) -> Floats:
    """By sign, shape, size and cell, after any earlier axes. In a direction not watched, 0."""
    signs, most = null.signs, design.largest_shift
    sizes = np.multiply.outer(signs, design.sizes)[:, None, :, None]
    shifts = shapes[..., None, :, None, :] * sizes
    return np.clip(shifts, -most * (-1 in signs), most * (1 in signs))


def shape_prior(null: Null, design: Design) -> Floats:
    """Masses that sum to 1, by sign and shape, ready to be spread over the sizes."""
    mass = _columns(design.shapes)[0]
    return np.array([mass / mass.sum() / len(null.signs)] * len(null.signs))


def size_prior(design: Design, information: Floats | float, horizon: float) -> Floats:
    """Masses that sum to 1, mostly on the sizes worth looking for in a period like this one.

    A smaller drift would take longer than the horizon to show, and a larger one is found at
    once by a smaller bet.
    """
    sizes = np.array(design.sizes)
    error = np.fmin(np.fmax(information, 1e-12), 1e12) ** -0.5
    least = np.minimum(design.faint * error / horizon**0.5, design.plausible)
    fit = np.minimum(sizes / least, 1) * np.minimum(design.glaring * error / sizes, 1)
    mass = fit**design.decay
    return np.asarray(mass / mass.sum(axis=-1, keepdims=True))


def _steps(ratio: Floats) -> Floats:
    return np.asarray(np.rint(2 * np.log2(ratio)))


@cache
def _columns(shapes: tuple[Shape, ...]) -> Floats:
    table = [(shape.mass, shape.level, shape.slope, shape.begin, shape.end) for shape in shapes]
    return np.array(table).T[:, :, None]
