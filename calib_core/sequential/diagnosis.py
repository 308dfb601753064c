"""What the evidence points to, in an actuary's words."""

from dataclasses import dataclass
from typing import Literal

Finding = Literal["under", "over", "mixed"]


@dataclass(frozen=True)
class Diagnosis:
    """An estimate of how, where and since when the predictions are off. It carries no guarantee.

    `actual` and `expected` are the totals from period `start` on, over the rows with a prediction
    from `low` to `high`. They were picked for standing out, so they tend to overstate the drift.
    "under" means that the predictions are too low. A "mixed" diagnosis has two `parts`, one for
    each direction.
    """

    direction: Finding
    start: str
    actual: float
    expected: float
    low: float
    high: float
    parts: tuple["Diagnosis", ...] = ()

    def __str__(self) -> str:
        clauses = ", and ".join(part._clause() for part in self.parts or (self,))
        return f"Estimate: since period {self.start}, {clauses}."

    def _clause(self) -> str:
        low, high = _told_apart(self.low, self.high)
        where = f"of {low}" if self.low == self.high else f"from {low} to {high}"
        how = {"under": "too low", "over": "too high", "mixed": "off both ways"}[self.direction]
        totals = f"actual {_figure(self.actual)} against {_figure(self.expected)} expected"
        if self.expected > 0 and self.actual >= 0:
            totals += f", A/E {self.actual / self.expected:.2f}"
        return f"predictions {where} have been {how} ({totals})"


def _told_apart(low: float, high: float) -> tuple[str, str]:
    """Both numbers, with the fewest digits that show them to differ."""
    digits = next((n for n in range(3, 17) if _figure(low, n) != _figure(high, n)), 3)
    return _figure(low, digits), _figure(high, digits)


def _figure(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"
