"""A pocket's features as a shaded table, which prints and needs no script."""

import math
from dataclasses import dataclass

import numpy as np

from calib_core.pockets.pocket import HeatMap
from calib_monitor.numbers import format_ratio, format_total

#: Steps of colour on each side, and the least ratio that the deepest stands for.
SHADES = 4
DEEPEST = 1.25
#: Small cells are mostly noise, so each is shaded as if this many typical cells were added to it.
DAMPING = 0.5


@dataclass(frozen=True)
class Cell:
    text: str
    title: str
    #: Its shade, and the sides on which the pocket's outline runs.
    classes: str


@dataclass(frozen=True)
class ShadedTable:
    across: str
    columns: tuple[str, ...]
    down: str
    lines: tuple[tuple[str, tuple[Cell, ...]], ...]


def heat_table(found: HeatMap) -> ShadedTable:
    """The feature with more cells runs across."""
    actual, expected = np.array(found.actual), np.array(found.expected)
    across, down = found.across, found.down
    if down and len(down.labels) > len(across.labels):
        across, down, actual, expected = down, across, actual.T, expected.T
    inside = np.pad(np.outer(down.inside if down else [True], across.inside), 1)
    size = np.abs(expected)
    damped = (actual - expected) / (size + DAMPING * size.mean() + 1e-300)
    miss = np.log1p(np.maximum(damped, -0.9))
    shades = np.rint(SHADES * miss / max(np.abs(miss).max(), math.log(DEEPEST))).astype(int)

    def cell(i: int, j: int) -> Cell:
        shade, own = int(shades[i, j]), (float(actual[i, j]), float(expected[i, j]))
        beside = {"top": (0, 1), "bottom": (2, 1), "left": (1, 0), "right": (1, 2)}
        edges = [
            side for side, (a, b) in beside.items() if inside[i + 1, j + 1] > inside[i + a, j + b]
        ]
        classes = [f"{'up' if shade > 0 else 'down'}{abs(shade)}"] * bool(shade) + edges
        title = " against ".join(map(format_total, own))
        return Cell(format_ratio(*own) if own[1] > 0 else "", title, " ".join(classes))

    lines = tuple(
        (label, tuple(cell(i, j) for j in range(len(across.labels))))
        for i, label in enumerate(down.labels if down else ["All rows"])
    )
    return ShadedTable(across.feature, across.labels, down.feature if down else "", lines)
