"""One e-process for each level of some columns, with one guarantee over them all."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeGuard

import numpy as np

from calib_core.arrays import as_count
from calib_core.bets.design import SEGMENT
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.null import Direction, Null
from calib_core.blocks import Blocks, InMemory
from calib_core.columns import Frame, Labelled, WholeColumn
from calib_core.families import Family, as_family
from calib_core.features import Feature, as_names
from calib_core.large import sample_of
from calib_core.pockets.events import Scale
from calib_core.pockets.rebalancing import counts_events
from calib_core.sample import Dispersion, Sample
from calib_core.sequential.diagnosis import Diagnosis
from calib_core.sequential.labels import ROLE, Levels, bands_of, crossed, rank
from calib_core.sequential.overlap import OverlapProcesses, replaced
from calib_core.sequential.segment_contrast import Contrast, PeriodContrast
from calib_core.sequential.segment_period import Segment, SegmentPeriod, sorted_out
from calib_core.sequential.settings import Settings, Strategy, period_name
from calib_core.sequential.state import ADDED, SequentialTest

#: Each is a column's name, or the names of some to cross.
Columns = Iterable[str | Sequence[str]]


@dataclass(frozen=True)
class Level:
    """One segment over all periods so far. `level` None holds the rows with no label."""

    column: str
    level: str | None
    rows: int
    actual: float
    expected: float
    log_e: float
    log_threshold: float
    alarmed: bool
    diagnosis: Diagnosis | None
    #: `expected`, moved to the whole book's level in each period.
    expected_at_book: float = 0.0
    #: Evidence that it is further off than the book, in the same periods and direction.
    log_e_beyond_book: float = 0.0


@dataclass(frozen=True)
class _State:
    settings: Settings
    columns: tuple[str, ...]
    max_levels: int
    estimates: tuple[DispersionEstimate, ...]
    periods: int = 0
    segments: tuple[Segment, ...] = ()
    #: The share of a column's α that is kept for newcomers. The first `patience` get half of it.
    reserve: float = 0.25
    patience: int = 5
    #: The columns that each crossing is made of.
    crossings: tuple[tuple[str, ...], ...] = field(default=(), metadata=ADDED)
    #: Whether numbers with many values are to be banded, and the bands of those that are.
    banding: bool = field(default=False, metadata=ADDED)
    bands: tuple[Feature, ...] = field(default=(), metadata=ADDED)
    scale: Scale = field(default=Scale(), metadata=ADDED)

    def __post_init__(self) -> None:
        for segment in self.segments:
            segment.strands.check(self.settings)

    @classmethod
    def initial(cls, settings: Settings, columns: Columns, max_levels: int, banding: bool) -> Self:
        estimates = (settings.first_estimate,) * settings.overlap
        most = as_count("max_levels", max_levels)
        listed = isinstance(columns, Iterable) and not isinstance(columns, str)
        given: list[Any] = list(columns) if listed else [columns]
        crossings = tuple(as_names("a crossing", own) for own in given if _is_crossing(own))
        names = [crossed(own) if _is_crossing(own) else own for own in given]
        state = cls(replace(settings, design=SEGMENT), as_names("columns", names), most, estimates)
        return replace(state, crossings=crossings, banding=banding)

    def parts(self, column: str) -> tuple[str, ...]:
        return next((own for own in self.crossings if crossed(own) == column), (column,))

    def bands_in(self, period: Blocks[Labelled]) -> dict[str, Feature]:
        """A column is banded on its first values, if they are numbers and many."""
        bands = {own.name: own for own in self.bands}
        labelled = {old.column for old in self.segments if old.level is not None}
        kept = {part for column in labelled for part in self.parts(column)}
        for part in sorted({own for column in self.columns for own in self.parts(column)}):
            column, most = (
                WholeColumn.of(period, part, ROLE),
                None if self.banding else self.max_levels,
            )
            if part not in kept and (found := bands_of(column, most)):
                bands[part] = found
            if part in bands:
                bands[part].check(column)
        return bands

    def log_threshold(self, column: str, arrivals: int) -> float:
        """The threshold for each of some levels that arrive together. Shares sum to at most α."""
        share = 1 - self.reserve
        if self.periods:
            before = sum(old.newcomer and old.column == column for old in self.segments)
            left = [
                self.patience / (self.patience + count) for count in (before, before + arrivals)
            ]
            share = self.reserve * (left[0] - left[1])
        return self.settings.log_threshold - math.log(share / arrivals / len(self.columns))


class SegmentedEProcess(SequentialTest[_State]):
    """Watches each level of each column. If all are calibrated, the chance that any is ever
    alarmed is at most α.

    The columns share α equally. Within one, the levels of the first period share three quarters,
    and later ones get shrinking shares of the rest. Labels must be known when the prediction is
    made. A list among the `columns` is crossed. Beyond `max_levels`, the smallest levels are
    pooled as "(other)". With `bands`, a number with many values is cut at the quantiles of its
    first rows; without, only if it has more than `max_levels`. Other options are as in `EProcess`.

    >>> process = SegmentedEProcess("bernoulli", columns=["grade"])
    >>> sample = Sample("bernoulli", [0.1] * 100, [0, 1] * 50)
    >>> process.update(sample, {"grade": ["A", "B"] * 50})
    >>> [level.level for level in process.levels if level.alarmed]
    ['B']
    """

    _kind, _state_type = "SegmentedEProcess", _State

    def __init__(
        self,
        family: str | Family,
        *,
        columns: Columns,
        max_levels: int = 200,
        bands: bool = False,
        alpha: float = 0.05,
        tolerance: float = 0.0,
        direction: Direction = "both",
        strategy: Strategy = "mixture",
        horizon: float = 24,
        dispersion: Dispersion = None,
        power: float | None = None,
        shock: float = 0.0,
        correlation: float = 0.0,
        overlap: int = 1,
        precision: float = 0.0,
    ) -> None:
        kind = as_family(family, power)
        null = Null.of(kind, tolerance, direction, precision, shock, correlation, overlap)
        settings = Settings.of(null, alpha, horizon, dispersion, strategy)
        self._state = _State.initial(settings, columns, max_levels, bands)

    @classmethod
    def under(
        cls, settings: Settings, columns: Columns, max_levels: int, *, bands: bool = False
    ) -> Self:
        return cls._holding(_State.initial(settings, columns, max_levels, bands))

    def update(self, sample: Sample, labels: Frame, label: str | None = None) -> None:
        """Add one period, with each row's label in each column. A failure changes nothing."""
        self.update_blocks(InMemory(Labelled(sample, labels)), label)

    def update_blocks(self, period: Blocks[Labelled], label: str | None = None) -> None:
        """The same for a period in blocks."""
        state, settings = self._state, self._state.settings
        sample = sample_of(period.through(lambda block: block.sample))
        estimates = tuple(settings.admit(sample, each) for each in state.estimates)
        name, strand = period_name(label, state.periods + 1), state.periods % settings.overlap
        segments = {(old.column, old.level): old for old in state.segments}
        bands, columns = state.bands_in(period), {}
        for column in state.columns:
            known = {old.level for old in state.segments if old.column == column}
            levels = Levels(state.parts(column), bands)
            columns[column] = levels.admitting(period, known, state.max_levels)
        with np.errstate(all="ignore"):
            book = estimates[strand].after(sample, settings.design)
            turn = SegmentPeriod(settings, strand, name, estimates[strand], book.suspected, sample)
            against = PeriodContrast(settings, sample, book, state.scale, state.periods)
            for column, groups in sorted_out(period, columns, against.lines).items():
                arrivals = [level for level in groups if (column, level) not in segments]
                for level in arrivals:
                    segments[column, level] = self._arrival(column, level, len(arrivals))
                present = [segments[column, level] for level in groups]
                olds = [old.contrast or Contrast.initial() for old in present]
                contrasts = against.after(olds, np.array([sums for _, sums in groups.values()]))
                rows = [sample_of(blocks) for blocks, _ in groups.values()]
                for new, own in zip(turn.played(present, rows), contrasts, strict=True):
                    segments[column, new.level] = replace(new, contrast=own)
        ranked = sorted(
            segments.values(),
            key=lambda new: (
                state.columns.index(new.column),
                rank(bands.get(new.column), new.level),
            ),
        )
        self._state = replace(
            state,
            estimates=replaced(estimates, strand, book),
            periods=state.periods + 1,
            segments=tuple(ranked),
            bands=tuple(bands.values()),
            scale=against.scale,
        )

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        state = super().from_json(text)._state
        return cls._holding(replace(state, segments=tuple(_with_contrasts(state))))

    @property
    def levels(self) -> tuple[Level, ...]:
        """Every level seen so far, by column and then by band or name, the missing label last."""
        return tuple(map(self._report, self._state.segments))

    @property
    def alarmed(self) -> bool:
        """Whether any level has ever reached its threshold."""
        return any(each.strands.reached(each.log_threshold) for each in self._state.segments)

    def __repr__(self) -> str:
        state = self._state
        return (
            f"SegmentedEProcess({state.settings.family}, columns={list(state.columns)}, "
            f"levels={len(state.segments)}, periods={state.periods}, alarmed={self.alarmed})"
        )

    def _arrival(self, column: str, level: str | None, arrivals: int) -> Segment:
        state = self._state
        threshold = state.log_threshold(column, arrivals)
        strands = OverlapProcesses.initial(state.settings)
        estimates = (DispersionEstimate(None),) * state.settings.overlap
        return Segment(column, level, threshold, state.periods > 0, estimates, strands)

    def _report(self, segment: Segment) -> Level:
        state, strands, threshold = self._state, segment.strands, segment.log_threshold
        settings, turn = state.settings, (state.periods - 1) % state.settings.overlap
        family, design = settings.null.family, settings.design
        estimate = segment.estimates[turn].within(state.estimates[turn], family, design)
        diagnosis = strands.diagnosis(settings, estimate.value, threshold)
        actual, expected = strands.totals
        above = diagnosis.actual > diagnosis.expected if diagnosis else actual > expected
        contrast = segment.contrast or Contrast.initial()
        return Level(
            segment.column,
            segment.level,
            segment.rows,
            actual,
            expected,
            strands.log_e(settings),
            threshold,
            strands.reached(threshold),
            diagnosis,
            contrast.expected,
            contrast.log_e(above=above),
        )


def _with_contrasts(state: _State) -> Iterator[Segment]:
    """An older state knows only each level's totals over all periods."""
    phi, counts = state.estimates[0].value or 1.0, counts_events(state.settings.null)
    for old in state.segments:
        if old.contrast is None:
            column = [each for each in state.segments if each.column == old.column]
            actual, expected = map(math.fsum, zip(*(x.strands.totals for x in column), strict=True))
            own, due = old.strands.totals
            due *= actual / expected if expected else 1
            sizes = (due, actual) if counts else (old.rows, sum(each.rows for each in column))
            events, total = (size / phi / state.settings.overlap for size in sizes)
            old = replace(old, contrast=Contrast.recalled(own, due, events, total))
        yield old


def _is_crossing(column: object) -> TypeGuard[Sequence[str]]:
    return isinstance(column, list | tuple)
