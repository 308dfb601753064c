"""What the search has found, as it is stored and in words."""

from dataclasses import dataclass
from typing import Self

from pydantic import TypeAdapter
from sqlalchemy import Connection

from calib_core.pockets.pocket import HeatMap, Pocket
from calib_monitor.config import Model
from calib_monitor.numbers import (
    format_evidence,
    format_excess,
    format_total,
    listing,
    log_threshold,
)
from calib_monitor.store.epochs import Epoch, of_epoch
from calib_monitor.store.schema import pocket_searches

MOST_FEATURES_NAMED = 12


@dataclass(frozen=True)
class FoundPocket:
    """Its figures run from the period `since`, which is None for rows without times."""

    rule: str
    features: list[str]
    #: "under" where its predictions are too low, against the book's, and otherwise "over".
    direction: str
    since: str | None
    actual: float
    #: What was predicted, moved to the book's level in each period.
    expected: float
    #: Its actual / expected against the book's, and the book's own.
    ratio: float | None
    book_ratio: float | None
    #: Of what the book expected.
    share: float
    #: Actual less expected, and the same weighted by `columns.amount`.
    excess: float
    money: float | None
    log_e: float
    #: Its own evidence has reached 1/α. Otherwise it is the best guess.
    shown: bool

    @classmethod
    def of(cls, found: Pocket, *, dated: bool) -> Self:
        return cls(
            rule=str(found),
            features=list(found.features),
            direction=found.direction,
            since=found.since if dated else None,
            actual=found.actual,
            expected=found.expected,
            ratio=found.ratio if found.expected > 0 else None,
            book_ratio=found.book_ratio,
            share=found.share,
            excess=found.excess,
            money=found.money,
            log_e=found.log_e,
            shown=found.shown,
        )

    @property
    def standing(self) -> str:
        return "Shown" if self.shown else "Best guess"

    def sentence(self, model: Model) -> str:
        """Where, since when, how far off, and at what cost."""
        since = f" since about {self.since}" if self.since else ""
        side = "low" if self.direction == "under" else "high"
        words = f"Predictions are too {side} where {self.rule}{since}."
        if self.ratio is not None and self.book_ratio is not None:
            words += (
                f" Actual / expected there is {self.ratio:.2f} times the whole book's, "
                f"which is {self.book_ratio:.2f}."
            )
        cost = format_excess(self.excess, counts=model.distribution.counts)
        worth = "" if self.money is None else f", or {format_total(abs(self.money))} in money"
        totals = f"{format_total(self.actual)} against {format_total(self.expected)}"
        return f"{words} That is {cost} than at the book's level ({totals}){worth}."

    @property
    def caution(self) -> str:
        if self.shown:
            return "This pocket's own evidence shows it to be off. Its edges are estimates."
        return "Some pocket is off, and this is the best guess. Later rows may move its edges."


@dataclass(frozen=True)
class PocketRecord:
    """Where an epoch's search stands. It lists pockets only once it has raised its alert."""

    features: list[str]
    #: The latest that it has searched.
    period: str | None
    log_e: float
    alarmed: bool
    alarm_period: str | None
    #: The chief one first.
    pockets: tuple[FoundPocket, ...]
    heat_map: HeatMap | None

    def summary(self, alpha: float) -> str:
        among = listing(self.features, MOST_FEATURES_NAMED)
        now, needed = format_evidence(self.log_e), format_evidence(log_threshold(alpha))
        if not self.alarmed:
            return (
                f"No pocket of {among} is clearly off by more than the whole book: the evidence "
                f"is {now}, and the threshold is {needed}."
            )
        when = f" in {self.alarm_period}" if self.alarm_period else ""
        return (
            f"The search of {among} found a pocket that is off by more than the whole book{when}. "
            f"The evidence is {'now ' * bool(when)}{now}, and the threshold is {needed}."
        )


def load_pockets(connection: Connection, epoch: Epoch | None) -> PocketRecord | None:
    columns = (column for column in pocket_searches.c if column.name not in ("state", "told"))
    query = of_epoch(pocket_searches, epoch).with_only_columns(*columns)
    if (row := connection.execute(query).mappings().first()) is None:
        return None
    return TypeAdapter(PocketRecord).validate_python(dict(row))
