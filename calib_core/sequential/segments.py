"""One e-process for each level of some columns, with one guarantee over them all."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from calib_core.arrays import Ints, as_count
from calib_core.bets.cells import FINE_CELLS
from calib_core.bets.clustering import Clustering
from calib_core.bets.design import SEGMENT, Design
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.null import Direction, Null
from calib_core.errors import InputError
from calib_core.families import Family, as_family
from calib_core.sample import Dispersion, Sample
from calib_core.sequential.diagnosis import Diagnosis
from calib_core.sequential.labels import rows_by_level
from calib_core.sequential.overlap import OverlapProcesses, replaced
from calib_core.sequential.segment_bets import after_together, can_join
from calib_core.sequential.settings import Settings, Strategy, period_name
from calib_core.sequential.state import SequentialTest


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


@dataclass(frozen=True)
class _Segment:
    column: str
    level: str | None
    log_threshold: float
    #: It appeared after the first period.
    newcomer: bool
    estimates: tuple[DispersionEstimate, ...]
    strands: OverlapProcesses
    rows: int = 0


@dataclass(frozen=True)
class _State:
    settings: Settings
    columns: tuple[str, ...]
    max_levels: int
    estimates: tuple[DispersionEstimate, ...]
    periods: int = 0
    segments: tuple[_Segment, ...] = ()
    #: The share of a column's α that is kept for newcomers. The first `patience` get half of it.
    reserve: float = 0.25
    patience: int = 5

    def __post_init__(self) -> None:
        for segment in self.segments:
            segment.strands.check(self.settings)

    @classmethod
    def initial(cls, settings: Settings, columns: Iterable[str], max_levels: int) -> Self:
        estimates = (settings.first_estimate,) * settings.overlap
        most = as_count("max_levels", max_levels)
        return cls(replace(settings, design=SEGMENT), _as_columns(columns), most, estimates)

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
    made. A column with more than `max_levels` levels is refused. Other options are as in
    `EProcess`.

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
        columns: Iterable[str],
        max_levels: int = 200,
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
        self._state = _State.initial(settings, columns, max_levels)

    @classmethod
    def under(cls, settings: Settings, columns: Iterable[str], max_levels: int) -> Self:
        return cls._holding(_State.initial(settings, columns, max_levels))

    def update(
        self, sample: Sample, labels: Mapping[str, ArrayLike], label: str | None = None
    ) -> None:
        """Add one period, with each row's label in each column. A failure changes nothing."""
        state, settings = self._state, self._state.settings
        estimates = tuple(settings.admit(sample, each) for each in state.estimates)
        name, strand = period_name(label, state.periods + 1), state.periods % settings.overlap
        segments = {(old.column, old.level): old for old in state.segments}
        with np.errstate(all="ignore"):
            book = estimates[strand].after(sample, settings.design)
            turn = _Turn(settings, strand, name, estimates[strand], book.suspected)
            for column in state.columns:
                known = {old.level for old in state.segments if old.column == column}
                groups = rows_by_level(labels, column, sample, known, state.max_levels)
                arrivals = [level for level in groups if level not in known]
                for level in arrivals:
                    segments[column, level] = self._arrival(column, level, len(arrivals))
                present = [segments[column, level] for level in groups]
                for new in turn.played(present, sample, list(groups.values())):
                    segments[column, new.level] = new
        ranked = sorted(
            segments.values(),
            key=lambda new: (state.columns.index(new.column), new.level is None, new.level),
        )
        self._state = replace(
            state,
            estimates=replaced(estimates, strand, book),
            periods=state.periods + 1,
            segments=tuple(ranked),
        )

    @property
    def levels(self) -> tuple[Level, ...]:
        """Every level seen so far, by column and then by name, with the missing label last."""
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

    def _arrival(self, column: str, level: str | None, arrivals: int) -> _Segment:
        state = self._state
        threshold = state.log_threshold(column, arrivals)
        strands = OverlapProcesses.initial(state.settings)
        estimates = (DispersionEstimate(None),) * state.settings.overlap
        return _Segment(column, level, threshold, state.periods > 0, estimates, strands)

    def _report(self, segment: _Segment) -> Level:
        state, strands, threshold = self._state, segment.strands, segment.log_threshold
        settings, turn = state.settings, (state.periods - 1) % state.settings.overlap
        family, design = settings.null.family, settings.design
        estimate = segment.estimates[turn].within(state.estimates[turn], family, design)
        return Level(
            segment.column,
            segment.level,
            segment.rows,
            *strands.totals,
            strands.log_e(settings),
            threshold,
            strands.reached(threshold),
            strands.diagnosis(settings, estimate.value, threshold),
        )


@dataclass(frozen=True)
class _Turn:
    """What all levels share in one period."""

    settings: Settings
    strand: int
    name: str
    #: The whole book's dispersion before the period, and what the period cast doubt on.
    book: DispersionEstimate
    suspected: float | None

    def played(
        self, segments: list[_Segment], sample: Sample, rows: list[Ints]
    ) -> Iterator[_Segment]:
        """Levels whose bets are of one kind are played together, and the others one by one."""
        settings, design = self.settings, self.settings.design
        owns = [old.estimates[self.strand].as_part_of(self.book) for old in segments]
        afters = _estimates_after(owns, sample, rows, design)
        ordinary, alike = not len(sample.impossible), defaultdict(list)
        strands: dict[int, OverlapProcesses] = {}
        for at, (old, own, after) in enumerate(zip(segments, owns, afters, strict=True)):
            before = own.within(self.book, sample.family, design)
            suspected = max(after.suspected or 0, self.suspected or 0) or None
            bound = before.bound(sample.family, design)
            joins = can_join(settings, old.strands, len(rows[at]))
            if ordinary and joins and bound and (before.clustered or not suspected):
                kind = before.given, before.value, bound, before.clustered
                alike[kind, len(old.strands.timeline.ages)].append((at, before))
            else:
                part = sample.take(rows[at])
                strands[at] = old.strands.after(
                    self.strand, part, self.name, settings, before, suspected
                )
        for members in alike.values():
            places = [at for at, _ in members]
            part, level = _stacked(sample, [rows[at] for at in places])
            olds = [segments[at].strands for at in places]
            news = after_together(
                olds, self.strand, part, level, self.name, settings, members[0][1]
            )
            strands.update(zip(places, news, strict=True))
        for at, old in enumerate(segments):
            estimates = replaced(old.estimates, self.strand, afters[at])
            yield replace(
                old, strands=strands[at], estimates=estimates, rows=old.rows + len(rows[at])
            )


def _estimates_after(
    estimates: list[DispersionEstimate], sample: Sample, rows: list[Ints], design: Design
) -> list[DispersionEstimate]:
    if estimates[0].clustering and max(map(len, rows)) <= FINE_CELLS:
        found = Clustering.of_levels(*_stacked(sample, rows))
        return [own.with_clustering(new, design) for own, new in zip(estimates, found, strict=True)]
    return [own.after(sample.take(at), design) for own, at in zip(estimates, rows, strict=True)]


def _stacked(sample: Sample, rows: list[Ints]) -> tuple[Sample, Ints]:
    """The rows of some levels, and the place of each one's level."""
    return sample.take(np.concatenate(rows)), np.repeat(np.arange(len(rows)), list(map(len, rows)))


def _as_columns(columns: Iterable[str]) -> tuple[str, ...]:
    names = tuple(columns) if isinstance(columns, Iterable) else ()
    names = (columns,) if isinstance(columns, str) else names
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"columns is {columns!r}; it must name at least one column")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"columns names {name!r} twice; name each column once")
    return names
