"""An epoch's stored population stability indices, and what is said of them."""

from dataclasses import dataclass

from sqlalchemy import Connection

from calib_monitor.numbers import listing, span
from calib_monitor.store.epochs import Epoch, epoch_value, of_epoch
from calib_monitor.store.records import records
from calib_monitor.store.schema import stability

#: The usual rule of thumb: below the first a population is stable, above the second it has moved.
SOME_SHIFT, LARGE_SHIFT = 0.1, 0.25


@dataclass(frozen=True)
class StabilityIndex:
    period: str
    #: The segment column, or None for the predictions.
    segment: str | None
    rows: int
    psi: float
    #: What chance alone stays below, 19 times in 20.
    noise: float


@dataclass(frozen=True)
class StabilityRecord:
    #: The periods that the others are compared with.
    reference: tuple[str, ...] = ()
    #: Oldest first; within a period the predictions, and then the segments.
    indices: tuple[StabilityIndex, ...] = ()


def load_stability(connection: Connection, epoch: Epoch | None) -> StabilityRecord:
    if not (reference := epoch and epoch_value(connection, epoch, "population")):
        return StabilityRecord()
    found = records(connection, StabilityIndex, of_epoch(stability, epoch).order_by("start", "id"))
    return StabilityRecord(tuple(sorted(reference["periods"])), found)


def shift(index: StabilityIndex) -> str:
    """Empty for one that is small, or that chance explains."""
    if index.psi <= max(index.noise, SOME_SHIFT):
        return ""
    return "large" if index.psi > LARGE_SHIFT else "some"


def stability_sentence(found: StabilityRecord) -> str:
    last = found.indices[-1].period
    moved = [x.segment or "the predictions" for x in found.indices if x.period == last and shift(x)]
    reference = span(found.reference[0], found.reference[-1])
    if moved:
        return f"In {last}, the mix of {listing(moved, 5)} has shifted from that of {reference}."
    return f"In {last}, the mix of rows shows no clear shift from that of {reference}."
