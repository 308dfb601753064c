"""One period of many segment levels at once. Each ends as `OverlapProcesses.after` would leave it.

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
from calib_core.bets.factors import RowBets, TalliedPeriod, bounded, row_bets
from calib_core.bets.fixed import lay_shapes, places, play_fixed, shape_prior, size_prior
from calib_core.bets.learned import learned_shifts, smoothed_fit
from calib_core.families import Family
from calib_core.sample import Sample
from calib_core.sequential.overlap import OverlapProcesses, replaced
from calib_core.sequential.settings import Settings
from calib_core.sequential.timeline import Timeline, least_missed, scores
from calib_core.sequential.wealth import Wealth, settled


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
        low, high = (
            np.concatenate(ends) for ends in zip(*((x.low, x.high) for x in parts), strict=True)
        )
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
        ours, theirs = self.cells, other.cells
        low, high = np.append(ours.low, theirs.low), np.append(ours.high, theirs.high)
        place, level = position(family, low), np.append(self.level, other.level)
        order = np.lexsort((place, level))
        place, level, widths = place[order], level[order], np.maximum(self.widths, other.widths)

        def firsts() -> Bools:
            keys = np.where(widths[level] > 0, np.floor(place / widths[level]), place)
            return np.append(True, (keys[1:] != keys[:-1]) | (level[1:] != level[:-1]))

        for full in np.flatnonzero(np.bincount(level, firsts()) > most):
            widths[full] = coarsened(place[level == full], widths[full], most)[0]
        starts, index = np.flatnonzero(firsts()), np.empty(len(low), dtype=np.int64)
        index[order] = np.cumsum(firsts()) - 1
        moved = index[len(ours) :]
        sums = np.vstack(
            [ours.moved(index[: len(ours)], len(starts)), theirs.moved(moved, len(starts))]
        )
        ends = np.minimum.reduceat(low[order], starts), np.maximum.reduceat(high[order], starts)
        return _Row(Cells(0.0, *ends, saturated(sums)), level[starts], widths), moved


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
    prediction, volume = sample.prediction, sample.volume
    lines = np.array([volume, volume * prediction, volume * sample.outcome])
    rows = _Row(Cells(0.0, prediction, prediction, lines), level, np.zeros(len(strands)))
    row, index = _Row.of([own.history for own in wealths]).beside(rows, null.family, design.cells)
    earlier, recent, now = row.cells.sums[:3], row.cells.sums[3], row.cells.sums[4:]
    period = TalliedPeriod(sample, row.cells.with_sums(now), index)
    bets = row_bets(null, period, dispersion, design)
    recent = recent * np.exp(-np.bincount(level) / design.recent_rows)[row.level] + bets.profile
    history = saturated(np.vstack([earlier + now, recent]))
    learned = _learned(settings, bets, row, earlier, period.prediction)
    fixed, prior = _fixed(settings, bets, row, history[3])

    kept = np.array([settings.unstaked(own.periods + 1) for own in wealths])
    stake = np.array([settings.unstaked(own.periods, opened=own.opened) for own in wealths]) - kept
    on_fixed = (stake * (1 - design.ehl_mass))[:, None, None, None] * prior
    fixed = settled(np.array([own.fixed for own in wealths]), on_fixed, fixed)
    plain = bounded(np.array([own.plain for own in wealths]) + learned)
    on_learned = stake[:, None] * design.ehl_mass / learned.shape[1]
    learned = settled(np.array([own.learned for own in wealths]), on_learned, learned)
    logs = np.hstack([fixed.reshape(len(kept), -1), learned, np.log(kept)[:, None]])
    log_es = np.logaddexp.reduce(logs, axis=1).tolist()
    parts = zip(wealths, fixed, learned, plain, log_es, row.split(history), strict=True)
    after = [
        Wealth(old.periods + 1, fixed, learned, plain, True, log_e, max(old.log_peak, log_e), cells)
        for old, fixed, learned, plain, log_e, cells in parts
    ]
    current = _Row(period.cells, row.level, row.widths)
    timelines = _timelines(
        settings, [own.timeline for own in strands], current, label, bets.dispersion
    )
    return [
        OverlapProcesses(replaced(own.wealths, turn, wealth), timeline, None)
        for own, wealth, timeline in zip(strands, after, timelines, strict=True)
    ]


def _learned(
    settings: Settings, bets: RowBets, row: _Row, earlier: Floats, prediction: Floats
) -> Floats:
    """The eHL bets' log factors, by level and tempering. A new level's sit out."""
    null, fit = settings.null, np.full(len(prediction), np.nan)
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
    information = np.add.reduceat(bets.profile, row.starts)[:, None] / bets.dispersion
    sizes = size_prior(design, information, settings.strand_horizon)
    return np.moveaxis(factors, -1, 0), shape_prior(null, design) * sizes[:, None, None, :]


def _timelines(
    settings: Settings, old: Sequence[Timeline], period: _Row, label: str, dispersion: float
) -> list[Timeline]:
    null, design = settings.null, settings.design
    row, _ = _Row.of([own.cells for own in old]).beside(period, null.family, design.diagnosis_cells)
    totals = row.cells.sums.reshape(-1, 3, len(row.level))
    totals[:-1] += totals[-1]
    longer = [
        Timeline((*own.labels, label), (*(age + 1 for age in own.ages), 1), cells)
        for own, cells in zip(old, row.split(saturated(row.cells.sums)), strict=True)
    ]
    if len(totals) <= design.diagnosis_starts:
        return longer
    middles = row.padded(row.cells.low / 2 + row.cells.high / 2)
    found = scores(row.padded(saturated(totals)), middles, null, dispersion, null.signs)
    ages = np.array([own.ages for own in longer])
    dropped = least_missed(ages, found.max(axis=(0, -1)))
    return [own.without(start) for own, start in zip(longer, dropped.tolist(), strict=True)]
