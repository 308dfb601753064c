"""A year of a book's real predictions and volumes, from a monitor or a file. Outcomes may lack."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np
import pandas as pd

from calib_core.arrays import Ints
from calib_core.bets.cells import Cells, tally
from calib_core.bets.design import BOOK
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.errors import InputError
from calib_core.planning.book import TypicalPeriod
from calib_core.sample import Sample, is_assumed, pool, resolve_dispersion, unchecked
from calib_core.sequential.envelope import Envelope
from calib_monitor.config import Model, Monitor
from calib_monitor.config.monitor import FileMonitor
from calib_monitor.detectors.early import development
from calib_monitor.detectors.early.development import last_due
from calib_monitor.files import Table, read_table
from calib_monitor.files.sampling import large_head
from calib_monitor.periods import PERIODS_A_YEAR, Calendar, Period
from calib_monitor.quality.preparation import prepare, tested_means, tested_volumes
from calib_monitor.sources.base import Source
from calib_monitor.sources.blocks import read_blocks
from calib_monitor.sources.file import FileSource
from calib_monitor.sources.file_rows import divide, rows_of
from calib_monitor.sources.rows import Rows
from calib_monitor.totals import Totals

#: A drift is taken to begin after so many years of watching. Earlier, it shows sooner.
CLEAN_YEARS = 4
#: A year of more rows is taken in parts, each summed into so many ranges of predictions.
MOST_ROWS, RANGES = 1_000_000, 2048


@dataclass(frozen=True)
class Volumes:
    model: Model
    calendar: Calendar
    typical: TypicalPeriod
    #: The first and the last period that it is the mean of; None for a file without times.
    span: tuple[str, str] | None
    #: The early warning's null, where the config or the closed cohorts give it.
    envelope: Envelope | None = None


def of_monitor(
    source: Source,
    monitor: Monitor,
    totals: Mapping[Period, Totals],
    as_of: datetime,
    *,
    rough: bool = False,
) -> Volumes:
    """If `rough`, the latest periods that have `MOST_ROWS` between them stand for the year."""
    calendar = monitor.calendar
    chosen, complete = _latest_year(list(totals), monitor, calendar, as_of)
    while rough and sum(totals[period].rows for period in chosen[1:]) >= MOST_ROWS:
        chosen = chosen[1:]
    large = sum(totals[period].rows for period in chosen) > MOST_ROWS
    read = (_numbered(rows, batch) for batch, rows in read_blocks(source, chosen, totals))
    parts = read if large else [pd.concat(read)]
    found = _volumes(monitor, calendar, parts, chosen, complete=complete, condense=large)
    if monitor.early is None or monitor.settles:
        return found
    due = last_due(monitor, as_of)
    learns = monitor.early.pattern == "learn"
    cohorts = development.by_age(source.triangle(None), monitor) if learns else {}
    first = monitor.first_period or min(totals)
    known = development.develop(monitor, cohorts, first, due)
    return replace(found, envelope=known.envelope if known else None)


def of_file(model: FileMonitor) -> Volumes:
    """Without times, the file is taken as one year's business."""
    roles, calendar, times = model.columns.numbers, model.calendar, model.columns.times
    model.check_period(model.period)
    model.check_volumes()
    wanted = [*roles.values(), *times]
    head = large_head(model.path, wanted, model.source)
    table = read_table(model.path, wanted, model.source) if head is None else head
    if "outcome" not in roles and table.has("outcome"):
        roles = roles | {"outcome": "outcome"}
    rng = np.random.default_rng(0)

    def read(table: Table) -> tuple[pd.DataFrame, list[Period]]:
        rows = rows_of(table, (), roles, event=model.event)
        if not times:
            dealt = rng.permutation(len(table)) % PERIODS_A_YEAR[calendar.kind]
            return rows.numbers.assign(period=dealt), []
        periods, position = divide(table.times(times, calendar.zone, model.year_starts), calendar)
        numbers = np.array([*(each.number for each in periods), 0])[position]
        return rows.numbers.assign(period=numbers)[position >= 0], periods

    parts: Iterable[pd.DataFrame]
    if head is None:
        whole, periods = read(table)
        parts, large = [whole], False
    else:
        source = FileSource(_with_outcome(model, roles.get("outcome")))
        parts, totals = (read(piece)[0] for piece in source.tables()), source.survey(None).totals
        periods, large = list(totals), sum(sums.rows for sums in totals.values()) > MOST_ROWS
        parts = parts if large else [pd.concat(parts)]
    if not times:
        return _volumes(model, calendar, parts, None, complete=True, condense=large)
    chosen, complete = _latest_year(periods, model, calendar, model.moment)
    parts = (part[part["period"].between(chosen[0].number, chosen[-1].number)] for part in parts)
    return _volumes(model, calendar, parts, chosen, complete=complete, condense=large)


def _with_outcome(model: FileMonitor, name: str | None) -> FileMonitor:
    """A survey adds up outcomes, so the predictions stand in where there are none."""
    columns = model.columns.model_copy(update={"outcome": name or model.columns.prediction})
    return model.model_copy(update={"columns": columns, "event": model.event if name else ()})


def _numbered(rows: Rows, periods: list[Period]) -> pd.DataFrame:
    return rows.numbers.assign(period=np.array([each.number for each in periods])[rows.period])


def _latest_year(
    periods: list[Period], model: Model, calendar: Calendar, as_of: datetime
) -> tuple[list[Period], bool]:
    """The periods to take, and whether their outcomes are complete.

    Closed ones are preferred only where the dispersion must come from outcomes.
    """
    if not periods:
        raise InputError("there are no dated rows to plan with")
    closed = [period for period in periods if period <= calendar.last_closed(as_of)]
    ended = [period for period in periods if period < calendar.period_at(as_of)] or periods
    unknown = resolve_dispersion(model.distribution, model.dispersion) is None
    chosen = closed if unknown and closed else ended
    first = chosen[-1].shifted(-PERIODS_A_YEAR[calendar.kind])
    return [period for period in chosen if period > first], chosen[-1] in closed


def _volumes(
    model: Model,
    calendar: Calendar,
    parts: Iterable[pd.DataFrame],
    chosen: list[Period] | None,
    *,
    complete: bool,
    condense: bool = False,
) -> Volumes:
    family = model.distribution
    estimate = DispersionEstimate.starting(
        resolve_dispersion(family, model.dispersion),
        assumed=is_assumed(family, model.dispersion),
    )
    # By the time of the drift, an estimate will have seen that many years.
    years = CLEAN_YEARS if estimate.given is None else 1
    kept, rows = [], 0
    with np.errstate(all="ignore"):
        for sample, period in map(partial(_usable, model), parts):
            # Counts that are still coming in show less overdispersion than they will, but no more.
            known = family.outcome_range.contains(sample.outcome)
            known &= complete or bool(estimate.given)
            for _ in range(years if known.any() else 0):
                estimate = estimate.after(sample.take(known), BOOK)
            if len(sample):
                rows += len(sample)
                kept.append(_condensed(sample, period) if condense else (sample, period))
            if condense and len(kept) > 1 and sum(len(own) for own, _ in kept[1:]) > MOST_ROWS:
                kept = [_condensed(*_together(kept))]
    if not any(sample.prediction.any() for sample, _ in kept):
        raise InputError(f"no row has a prediction and a volume that {family.name} can take")
    if estimate.bound(family, BOOK) is None:
        raise InputError(
            f"the time to an alert depends on the dispersion of the {family.name} outcomes, and "
            "there are too few complete ones to estimate it from; give --dispersion"
        )
    sample, period = _together(kept)
    period = period - (chosen[0].number if chosen else 0)
    typical = TypicalPeriod.of(model.null, sample, period, estimate)
    span = (chosen[0].label, chosen[-1].label) if chosen else None
    return Volumes(model, calendar, replace(typical, rows=rows / len(typical.volumes)), span)


def _together(parts: Iterable[tuple[Sample, Ints]]) -> tuple[Sample, Ints]:
    samples, periods = zip(*parts, strict=True)
    return pool(samples), np.concatenate(periods)


def _usable(model: Model, numbers: pd.DataFrame) -> tuple[Sample, Ints]:
    """The rows with a prediction and a volume, and the numbers of their periods."""
    family = model.distribution
    given = {str(role): values.to_numpy(float) for role, values in numbers.items()}
    prepared = prepare({"outcome": np.full(len(numbers), np.nan)} | given, model)
    prediction = tested_means(given["prediction"], given.get("exposure"), model)
    volumes, outcome = tested_volumes(given, model), prepared.numbers["outcome"]
    volume = next(iter(volumes.values()), np.ones(len(numbers)))
    outcome = outcome / volume if "exposure" in volumes else outcome
    usable = family.prediction_range.contains(prediction) & np.isfinite(volume) & (volume > 0)
    usable &= ~prepared.left_out
    sample = unchecked(family, prediction[usable], outcome[usable], volume[usable])
    return sample, numbers["period"].to_numpy()[usable]


def _condensed(sample: Sample, period: Ints) -> tuple[Sample, Ints]:
    """A row, without an outcome, for each period and narrow range of predictions."""
    fine, (placed,) = tally(sample)
    cells, moved = Cells.empty(0).beside(fine, sample.family, RANGES)
    mean = np.clip(cells.sums[1] / cells.sums[0], cells.low, cells.high)
    volume = np.bincount((period - period.min()) * len(cells) + moved[placed.cell], sample.volume)
    used = np.flatnonzero(volume)
    number, cell = np.divmod(used, len(cells))
    rows = unchecked(sample.family, mean[cell], np.zeros(len(used)), volume[used].astype(float))
    return rows, number + period.min()
