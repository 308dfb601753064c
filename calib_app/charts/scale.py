"""A logarithmic axis for evidence that stays readable when the evidence is astronomical."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from calib_monitor.numbers import INFINITE_LOG_E, format_evidence

#: How many powers of ten, above and below 1, are drawn to scale before the axis is compressed.
PLAIN_ABOVE = 10
PLAIN_BELOW = 2
MOST_TICKS = 8
#: An axis shorter than this gets ticks between the powers too.
FEW_POWERS = 2.5


@dataclass(frozen=True)
class EvidenceScale:
    """Heights are powers of ten between two knees, and grow with their logarithm beyond.

    Drawn to scale, evidence of 1e300 would flatten the threshold and all before it to one line.
    """

    knee: float
    lowest: float
    #: Of the finite values, in powers of ten.
    highest: float
    infinite: bool

    @classmethod
    def covering(cls, log_es: Sequence[float], log_threshold: float) -> Self:
        threshold = _powers(log_threshold)
        powers = [_powers(log_e) for log_e in log_es if abs(log_e) < INFINITE_LOG_E]
        highest = max([threshold, *powers])
        knee = math.ceil(threshold) + 2
        if highest <= PLAIN_ABOVE:
            knee = max(knee, PLAIN_ABOVE)
        return cls(knee, min([0.0, *powers]), highest, INFINITE_LOG_E in log_es)

    @property
    def compressed(self) -> bool:
        return self.infinite or self.highest > self.knee or self.lowest < -PLAIN_BELOW - 1

    @property
    def bottom(self) -> float:
        return self._bent(self.lowest)

    @property
    def top(self) -> float:
        """Infinite evidence stands a little above all else."""
        finite = self._bent(self.highest)
        return finite + self.infinite * max(1.0, (finite - self.bottom) / 6)

    def height(self, log_e: float) -> float:
        if abs(log_e) >= INFINITE_LOG_E:
            return self.top if log_e > 0 else self.bottom
        return self._bent(_powers(log_e))

    def ticks(self) -> list[tuple[float, str]]:
        """Round values that leave each other room, with 1 always among them."""
        room = (self.top - self.bottom) / MOST_TICKS
        ticks = {0.0: "1"} | ({self.top: "infinite"} if self.infinite else {})
        for sign, end in ((1, self.highest), (-1, -self.lowest)):
            for power in _round_powers(end + 0.25):
                height = self._bent(sign * power)
                if all(abs(height - other) >= room for other in ticks):
                    ticks[height] = _label(sign * power)
        if self.top - self.bottom < FEW_POWERS:
            between = ((math.log10(value), f"{value:g}") for value in (0.2, 0.5, 2, 5))
            ticks |= {
                height: label for height, label in between if self.bottom <= height < self.highest
            }
        return sorted(ticks.items())

    def _bent(self, power: float) -> float:
        if power > self.knee:
            return self.knee + 2 * math.log10(power / self.knee)
        if power < -PLAIN_BELOW:
            return -PLAIN_BELOW - math.log10(-power / PLAIN_BELOW)
        return power


def _powers(log_e: float) -> float:
    return log_e / math.log(10)


def _round_powers(end: float) -> Iterator[int]:
    large = (lead * 10**digits for digits in range(1, 9) for lead in (1, 3))
    return (power for power in (*range(1, 10), *large) if power <= end)


def _label(power: int) -> str:
    return format_evidence(power * math.log(10)) if -3 < power < 5 else f"10<sup>{power}</sup>"
