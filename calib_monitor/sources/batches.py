"""Which periods are read together."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from calib_core.errors import InputError
from calib_monitor import limits
from calib_monitor.periods import Period
from calib_monitor.totals import Totals

#: Small periods share a query, a validation and a transaction, up to this many rows.
BATCH_ROWS = 250_000


def is_large(totals: Totals) -> bool:
    """Such a period is read in blocks, and is a batch of its own."""
    return totals.rows > limits.BLOCK_ROWS


def batches(
    periods: Sequence[Period], totals: Mapping[Period, Totals], most: int | None = None
) -> Iterator[list[Period]]:
    batch: list[Period] = []
    rows = 0
    for period in periods:
        if batch and rows + totals[period].rows > min(most or BATCH_ROWS, limits.BLOCK_ROWS):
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


def event_batches(
    periods: Sequence[Period], sizes: Mapping[Period, Totals]
) -> Iterator[list[Period]]:
    """For rows that are held whole, given how many of each period's have events."""
    for period in periods:
        if (rows := sizes[period].rows) > limits.EVENT_ROWS:
            raise InputError(
                f"early: {period} has {rows:,} rows to hold, above the limit of "
                f"{limits.EVENT_ROWS:,}; choose a shorter period, or leave out `early`"
            )
    return batches(periods, sizes)


def neighbours(periods: Sequence[Period], among: Iterable[Period]) -> list[list[Period]]:
    """A source reads only periods that have no other rows between them."""
    position = {period: at for at, period in enumerate(among)}
    runs: dict[int, list[Period]] = {}
    for at, period in enumerate(periods):
        runs.setdefault(position[period] - at, []).append(period)
    return list(runs.values())
