"""A challenger's test after each period, and what is said of it."""

from dataclasses import dataclass

from sqlalchemy import Connection

from calib_monitor.numbers import counted, format_evidence, log_threshold
from calib_monitor.store.epochs import Epoch, of_epoch
from calib_monitor.store.records import records
from calib_monitor.store.schema import comparisons

#: The one period of rows that have no times.
ALL_ROWS = "all"


@dataclass(frozen=True)
class ChallengerStep:
    """A challenger's test after one period. All figures run from its first period on."""

    #: Its column.
    challenger: str
    first_period: str
    period: str
    rows: int
    #: Rows without a valid prediction of its own, in which it ties with the champion.
    missing: int
    #: Rows in which it was held within a factor of 2 of the champion.
    capped: int
    deviance_saved: float
    log_e: float
    #: When it was shown to be better.
    alarm_period: str | None
    approximate: bool

    def verdict(self) -> str:
        who = f"The challenger {self.challenger}"
        if self.missing == self.rows:
            return f"{who} has no valid prediction, so nothing was compared."
        if not self.alarm_period:
            return f"{who} is not shown to predict better than the model."
        when = f", as of {self.alarm_period}" * (self.alarm_period != ALL_ROWS)
        return f"{who} is shown to predict better than the model{when}."

    def details(self, alpha: float) -> list[str]:
        since = f" from {self.first_period} on" * (self.first_period != ALL_ROWS)
        saved = self.deviance_saved / self.rows
        lines = [
            f"The evidence for it is {format_evidence(self.log_e)}; the threshold is "
            f"{format_evidence(log_threshold(alpha))}. Over {counted(self.rows, 'row')}{since}, "
            f"its deviance is {'lower' if saved >= 0 else 'higher'} by {abs(saved):.3g} a row.",
            f"It has no valid prediction in {counted(self.missing, 'row')}, where the two tie."
            * bool(self.missing),
            f"In {counted(self.capped, 'row')} it was held within a factor of 2 of the model. The "
            "finding is about the challenger with that cap." * bool(self.capped),
            "The test rests on a bound on the variance, so its guarantee is approximate."
            * self.approximate,
        ]
        return list(filter(None, lines))


def list_comparisons(connection: Connection, epoch: Epoch | None) -> tuple[ChallengerStep, ...]:
    """Oldest first. The steps of one test share their `first_period`."""
    return records(connection, ChallengerStep, of_epoch(comparisons, epoch).order_by("position"))
