"""What is kept of a source's rows. The store reads these without loading pandas."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from calib_monitor.periods import Period

#: Events by their row's period, and by the period in which they became known: None if no time says.
Triangle = Mapping[tuple[Period, Period | None], float]


@dataclass(frozen=True)
class Totals:
    """A period's count and sums as the source reports them, bad rows included.

    They are compared from run to run to notice revisions, so they must be finite.
    """

    rows: int = 0
    prediction: float = 0.0
    outcome: float = 0.0
    volume: float = 0.0

    @classmethod
    def of_all(cls, parts: Iterable["Totals"]) -> "Totals":
        rows, *sums = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(sum(rows), *map(math.fsum, sums))

    def differences(self, other: "Totals") -> list[str]:
        """The fields that differ by more than adding in another order can explain."""
        slack = 1e-12 * self.rows
        return [
            name
            for name, value in vars(self).items()
            if not math.isclose(value, getattr(other, name), rel_tol=1e-10, abs_tol=slack)
        ]


@dataclass(frozen=True)
class BadRow:
    id: str
    reason: str
