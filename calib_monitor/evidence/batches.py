"""Pulling periods through the quality gate, a batch at a time."""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence

from calib_core.errors import InputError
from calib_monitor import limits
from calib_monitor.config import Monitor
from calib_monitor.errors import TransientError
from calib_monitor.evidence.screen import Screen
from calib_monitor.periods import Period
from calib_monitor.quality import Inspection, inspect_periods
from calib_monitor.sources.base import Rows, Source, Totals

#: Small periods share a query, a validation and a transaction, up to this many rows.
BATCH_ROWS = 250_000


def batches(periods: Sequence[Period], totals: Mapping[Period, Totals]) -> Iterator[list[Period]]:
    batch: list[Period] = []
    rows = 0
    for period in periods:
        if batch and rows + totals[period].rows > BATCH_ROWS:
            yield batch
            batch, rows = [], 0
        if totals[period].rows > limits.PERIOD_ROWS:
            raise InputError(
                f"{period} has {totals[period].rows:,} rows, above the limit of "
                f"{limits.PERIOD_ROWS:,}; choose a shorter period"
            )
        batch.append(period)
        rows += totals[period].rows
    if batch:
        yield batch


def inspect(
    source: Source,
    monitor: Monitor,
    batch: Sequence[Period],
    totals: Mapping[Period, Totals],
    share: Callable[[Sequence[Period], Rows], None] | None = None,
) -> dict[Period, Inspection]:
    """`share` is given the rows too, for work that would otherwise read them again."""
    if totals[batch[0]].rows > BATCH_ROWS:
        gc.collect()  # Great Expectations leaves parts of the last period in reference cycles.
    rows = source.read(batch)
    if share:
        share(batch, rows)
    found = inspect_periods(rows, batch, monitor)
    inspections = dict(zip(batch, found, strict=True))
    for period, inspection in inspections.items():
        require_unchanged(period, inspection, totals[period])
    return inspections


def require_unchanged(period: Period, inspection: Inspection, surveyed: Totals) -> None:
    if inspection.rows != surveyed.rows:
        raise TransientError(f"the source's rows for {period} changed while they were read")


def inspections(
    source: Source, monitor: Monitor, periods: Sequence[Period], totals: Mapping[Period, Totals]
) -> Iterator[tuple[Period, Inspection]]:
    """Each period in turn, with one batch in memory at a time."""
    for batch in batches(periods, totals):
        yield from inspect(source, monitor, batch, totals).items()


def counted_again(
    source: Source, monitor: Monitor, counted: Mapping[Period, Totals]
) -> Iterator[tuple[Period, Inspection]]:
    """The store holds no rows, so they are read again, and pass the gate again."""
    totals = source.survey(min(counted)).totals
    present = [period for period in totals if period <= max(counted)]
    screen = Screen(monitor, monitor.quality.max_bad_share)
    for period, inspection in inspections(source, monitor, present, totals):
        if period not in counted or inspection.sample is None:
            continue
        # Unchanged, it has passed or was accepted.
        if not counted[period].differences(totals[period]) or not screen.hold(inspection):
            yield period, inspection
