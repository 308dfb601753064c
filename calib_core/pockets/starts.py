"""The periods at which the bets began anew, each with its tables since then.

A wealth for every pocket would be megabytes. The tables give it back, for a few starts. Dropping
a start only lowers the wealth, so the guarantee holds whichever are kept.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calib_core.arrays import Floats
from calib_core.pockets.bets import RATIOS
from calib_core.sequential.settings import Settings

#: Tables are kept in single precision, and this stays within it.
LARGEST = 1e37


@dataclass(frozen=True, eq=False)
class Start:
    label: str
    #: The periods of its strand that came before it.
    turn: int
    stake: float
    #: The whole book's totals since then, before rebalancing.
    actual: float
    expected: float
    curvature: Floats
    packed: str

    @classmethod
    def empty(cls, label: str, turn: int, stake: float) -> Self:
        return cls(label, turn, stake, 0.0, 0.0, np.zeros(RATIOS.shape), "")

    @cached_property
    def _values(self) -> NDArray[np.float32]:
        return np.frombuffer(base64.b64decode(self.packed), "<f4")

    def tables(self, cells: int) -> Floats:
        return self._values.astype(np.float64).reshape(-1, cells)

    def plus(self, tables: Floats, totals: Floats, curvature: Floats) -> Self:
        if self.packed:
            tables = tables + self.tables(tables.shape[1])
        actual, expected = _finite(np.add(totals, (self.actual, self.expected))).tolist()
        values = _finite(tables).astype("<f4")
        longer = replace(
            self,
            actual=actual,
            expected=expected,
            curvature=_finite(self.curvature + curvature),
            packed=base64.b64encode(values.tobytes()).decode(),
        )
        vars(longer)["_values"] = values  # It saves decoding them.
        return longer


@dataclass(frozen=True, eq=False)
class Strand:
    """Bets on every `overlap`-th period, as in `OverlapProcesses`."""

    periods: int = 0
    unstaked: float = 1.0
    starts: tuple[Start, ...] = ()
    log_e: float = 0.0

    def opened(self, settings: Settings, label: str) -> Self:
        """With a start at the coming period. Those that will be kept longer get more of the stake.

        The multiples average at most 1 over any first periods, so the stakes sum to at most 1.
        """
        turn = self.periods
        stake = settings.unstaked(turn, opened=turn > 0) - settings.unstaked(turn + 1)
        stake *= _rank(turn) / 2 if turn else 1
        starts = (*self.starts, Start.empty(label, turn, stake))
        return replace(self, periods=turn + 1, unstaked=self.unstaked - stake, starts=starts)

    def kept(self, log_wealths: Sequence[float], room: int) -> list[int]:
        """The places of the starts to keep: the richest, and others ever sparser into the past."""

        def claim(at: int) -> tuple[bool, float]:
            turn = self.starts[at].turn
            richest = log_wealths[at] == max(log_wealths) > np.log(self.starts[at].stake)
            span = 2 ** _rank(turn) if turn else 2 * self.periods
            return bool(richest), span / (self.periods - turn + 1)

        return sorted(sorted(range(len(self.starts)), key=claim)[-room:])


def _rank(turn: int) -> int:
    """1 for odd numbers, 2 for their doubles, 3 for the doubles of those, and so on."""
    return (turn & -turn).bit_length()


def _finite(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, np.clip(values, -LARGEST, LARGEST))
