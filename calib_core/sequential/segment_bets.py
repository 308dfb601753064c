"""The bets of many segment levels at once. Each ends as `OverlapProcesses.after` would leave it.

A level has few rows, so one at a time the cost is all NumPy's overhead. Here the levels' cells lie
end to end, and each step is taken once for them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from calib_core.arrays import REAL, Bools, Floats, Ints
from calib_core.bets.cells import FINE_CELLS, Cells, coarsened, position, saturated
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.factors import RowBets, TalliedPeriod, row_bets
from calib_core.bets.fixed import lay_shapes, places, play_fixed
from calib_core.bets.period_bets import learned_shifts, smoothed_fit
from calib_core.families import Family
from calib_core.sample import Sample
from calib_core.sequential.diagnosis import Timeline, least_missed, scores
from calib_core.sequential.overlap import OverlapProcesses, replaced
from calib_core.sequential.settings import Settings
from calib_core.sequential.wealth import fixed_prior, remembered, settle


def can_join(settings: Settings, strands: OverlapProcesses, rows: int) -> bool:
    """Bets on totals, and on a normal mean, are scaled by their own level's rows."""
    null = settings.null
    plain = settings.strategy == "mixture" and null.family.prediction_range != REAL
    return plain and not null.dependent and not strands.refutation and rows <= FINE_CELLS


@dataclass(frozen=True, eq=False)
class _Row:
    """The cells of several levels, end to end."""

    cells: Cells
    level: Ints
    widths: Floats

    @classmethod
    def of(cls, parts: Sequence[Cells]) -> "_Row":
        low, high = np.hstack([(part.low, part.high) for part in parts])
        cells = Cells(0.0, low, high, np.hstack([part.sums for part in parts]))
        level = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        return cls(cells, level, np.array([part.width for part in parts]))

    @property
    def starts(self) -> Ints:
        return np.searchsorted(self.level, np.arange(len(self.widths)))

    @property
    def spans(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise([*self.starts.tolist(), len(self.level)])]

    @property
    def column(self) -> Ints:
        """Each cell's position in its level."""
        return np.arange(len(self.level)) - self.starts[self.level]

    def padded(self, values: Floats) -> Floats:
        """The last axis cut into a line for each level, which comes first."""
        lines = np.zeros((len(self.widths), *values.shape[:-1], int(self.column.max()) + 1))
        lines[self.level, ..., self.column] = np.moveaxis(values, -1, 0)
        return lines

    def split(self, sums: Floats) -> list[Cells]:
        low, high = self.cells.low, self.cells.high
        pairs = zip(self.widths.tolist(), self.spans, strict=True)
        return [Cells(width, low[own], high[own], sums[:, own]) for width, own in pairs]

    def beside(self, other: "_Row", family: Family, most: int) -> tuple["_Row", Ints]:
        """As `Cells.beside`, level by level."""
        place = position(family, np.append(self.cells.low, other.cells.low))
        level = np.append(self.level, other.level)
        order = np.lexsort((place, level))
        place, level, widths = place[order], level[order], np.maximum(self.widths, other.widths)

        def firsts() -> Bools:
            keys = np.where(widths[level] > 0, np.floor(place / widths[level]), place)
            return np.append(True, (keys[1:] != keys[:-1]) | (level[1:] != level[:-1]))

        for full in np.flatnonzero(np.bincount(level, firsts()) > most):
            widths[full] = coarsened(place[level == full], widths[full], most)[0]
        starts = np.flatnonzero(firsts())
        cells, moved = self.cells.joined(other.cells, 0.0, order, starts)
        return _Row(cells, level[starts], widths), moved


def after_together(
    strands: Sequence[OverlapProcesses],
    turn: int,
    sample: Sample,
    level: Ints,
    label: str,
    settings: Settings,
    dispersion: DispersionEstimate,
) -> list[OverlapProcesses]:
    """`level` gives each row's place in `strands`. They share a known dispersion,
    and a number of starts.
    """
    null, design, wealths = settings.null, settings.design, [own.wealths[turn] for own in strands]
    rows = _Row(Cells.of_rows(sample), level, np.zeros(len(strands)))
    row, index = _Row.of([own.history for own in wealths]).beside(rows, null.family, design.cells)
    period = TalliedPeriod.of(sample, row.cells.with_sums(row.cells.sums[4:]), index)
    bets = row_bets(null, period, dispersion, design)
    history = remembered(row.cells, bets.profile, np.bincount(level)[row.level], design)
    learned = _learned(settings, bets, row, period.prediction)
    fixed, prior = _fixed(settings, bets, row, history[3])
    after = settle(wealths, row.split(history), settings, prior, fixed, learned, opened=True)
    current = _Row(period.cells, row.level, row.widths)
    timelines = _timelines(
        settings, [own.timeline for own in strands], current, label, bets.dispersion
    )
    return [
        OverlapProcesses(replaced(own.wealths, turn, wealth), timeline, None)
        for own, wealth, timeline in zip(strands, after, timelines, strict=True)
    ]


def _learned(settings: Settings, bets: RowBets, row: _Row, prediction: Floats) -> Floats:
    """The eHL bets' log factors, by level and tempering. A new level's sit out."""
    null, earlier, fit = settings.null, row.cells.sums[:3], np.full(len(prediction), np.nan)
    for own in row.spans:
        if earlier[0, own].any():
            fit[own] = smoothed_fit(null.family, earlier[:, own], bets.dispersion, prediction[own])
    shifts = learned_shifts(bets, settings.design, fit, prediction)
    logs = sum(bets.log_factors(sign, np.maximum(sign * shifts, 0)) for sign in null.signs)
    return np.asarray(np.add.reduceat(logs, row.starts, axis=1).T)


def _fixed(settings: Settings, bets: RowBets, row: _Row, recent: Floats) -> tuple[Floats, Floats]:
    """The fixed bets' log factors and their prior, by level, sign, shape and size."""
    null, design = settings.null, settings.design
    shapes = lay_shapes(design, row.padded(places(null, row.cells)), row.padded(recent))
    shapes = shapes[row.level, :, row.column].T
    factors = play_fixed(bets, design, shapes, np.array(design.sizes), row.starts)
    information = np.add.reduceat(bets.profile, row.starts) / bets.dispersion
    return np.moveaxis(factors, -1, 0), fixed_prior(settings, information[:, None, None, None])


def _timelines(
    settings: Settings, old: Sequence[Timeline], period: _Row, label: str, dispersion: float
) -> list[Timeline]:
    null, design = settings.null, settings.design
    row, _ = _Row.of([own.cells for own in old]).beside(period, null.family, design.diagnosis_cells)
    totals = row.cells.sums.reshape(-1, 3, len(row.level))
    totals[:-1] += totals[-1]
    parts = zip(old, row.split(saturated(row.cells.sums)), strict=True)
    longer = [own.extended(label, cells) for own, cells in parts]
    if len(totals) <= design.diagnosis_starts:
        return longer
    middles = row.padded(row.cells.low / 2 + row.cells.high / 2)
    found = scores(row.padded(saturated(totals)), middles, null, dispersion, null.signs)
    ages = np.array([own.ages for own in longer])
    dropped = least_missed(ages, found.max(axis=(0, -1)))
    return [own.without(start) for own, start in zip(longer, dropped.tolist(), strict=True)]
