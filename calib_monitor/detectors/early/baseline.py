"""What settled claims are compared with: the earlier ones. It is fixed for the epoch."""

from dataclasses import dataclass
from datetime import date

from calib_monitor.config import Monitor
from calib_monitor.numbers import counted, span
from calib_monitor.periods import Period

#: Without a start, the reference is the first whole years that hold so many settled claims.
REFERENCE_CLAIMS = 2000
#: With a start, so many before it will do.
FEWEST_CLAIMS = 200

_CLOCKS = {
    "operational": "the same share of their cohort had settled (operational time)",
    "age": "they were as old. So settling faster or slower than before can raise a warning too",
}


@dataclass(frozen=True)
class Baseline:
    #: The first day of the first calendar period that is tested.
    first: str
    #: "operational" or "age".
    clock: str
    #: The first and the last calendar period of the reference, and its claims.
    learned_from: list[str]
    claims: int
    #: Their cost over their predictions; by operational time, that of a whole cohort like them.
    level: float
    #: The user's, and twice the standard error of the reference's own level.
    tolerance: float

    def first_period(self, monitor: Monitor) -> Period:
        return monitor.calendar.period_of(date.fromisoformat(self.first))

    def __str__(self) -> str:
        return (
            f"The reference is the {counted(self.claims, 'claim')} settled in "
            f"{span(*self.learned_from)}, with an actual / expected of {self.level:.2f}. "
            f"Changes of up to {self.tolerance:.1%} are tolerated. Each claim is compared with "
            f"those that settled when {_CLOCKS[self.clock]}."
        )
