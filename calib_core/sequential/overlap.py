"""One e-process, as strands that take the periods in turn.

With `overlap` h, only periods h apart share no events. So each of h strands bets on every h-th
period and knows of no other, and the evidence is the largest of them divided by h. Their mean is
not safe to watch, since each is a supermartingale in a filtration of its own.
"""

import math
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from calib_core.arrays import Floats
from calib_core.bets.cells import saturated
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.null import Null
from calib_core.large import AnySample, blocks_of
from calib_core.sample import Sample
from calib_core.sequential.diagnosis import Diagnosis, Timeline
from calib_core.sequential.settings import Settings
from calib_core.sequential.wealth import Wealth

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class OverlapProcesses:
    """All that one process knows, but for its dispersion. Without overlap there is one strand."""

    wealths: tuple[Wealth, ...]
    timeline: Timeline
    #: The totals of the certain prediction that failed, if one did.
    refutation: Diagnosis | None

    @classmethod
    def initial(cls, settings: Settings) -> Self:
        return cls((Wealth.initial(settings),) * settings.overlap, Timeline.empty(), None)

    def check(self, settings: Settings) -> None:
        """Refuse loaded strands that do not fit their settings."""
        fits = [wealth.fits(settings) for wealth in self.wealths] == [True] * settings.overlap
        if not fits or self.timeline.totals.shape[0] != len(self.timeline.ages):
            raise ValueError("its wealth does not match its bets")

    @property
    def periods(self) -> int:
        return sum(wealth.periods for wealth in self.wealths)

    @property
    def totals(self) -> tuple[float, float]:
        """Actual and expected over all periods."""
        sums = saturated(np.sum([each.history.sums.sum(axis=1) for each in self.wealths], axis=0))
        return float(sums[2]), float(sums[1])

    @property
    def log_e_ehl(self) -> float:
        return self._best([wealth.log_e_ehl for wealth in self.wealths])

    def log_e(self, settings: Settings) -> float:
        return self._best([wealth.log_e(settings) for wealth in self.wealths])

    def reached(self, log_threshold: float) -> bool:
        return self._best([wealth.log_peak for wealth in self.wealths]) >= log_threshold

    def after(
        self,
        turn: int,
        sample: AnySample,
        label: str,
        settings: Settings,
        dispersion: DispersionEstimate,
        suspected: float | None,
    ) -> "OverlapProcesses":
        """After one more period, which is for the strand whose `turn` it is."""
        null, design = settings.null, settings.design
        wealth, bets = self.wealths[turn].after(sample, settings, dispersion, suspected)
        return OverlapProcesses(
            replaced(self.wealths, turn, wealth),
            self.timeline.after(bets.period.cells, label, null, design, bets.kind.dispersion),
            _refutation(self.refutation, sample, label, null),
        )

    def diagnosis(
        self, settings: Settings, dispersion: float | None, log_threshold: float
    ) -> Diagnosis | None:
        """None unless the evidence is against the model, or once raised the alarm."""
        if self.refutation:
            return self.refutation.stated(settings.null.family)
        if self.log_e(settings) <= 1e-9 and not self.reached(log_threshold):
            return None
        # It keeps to the richest bet's directions, or one huge claim could point it elsewhere.
        signs = max(self.wealths, key=lambda each: each.log_e(settings)).winning_signs(settings)
        with np.errstate(all="ignore"):
            found = self.timeline.diagnose(settings.null, dispersion or 1.0, signs)
        return found.stated(settings.null.family)

    def _best(self, logs: list[float]) -> float:
        return math.inf if self.refutation else max(logs) - math.log(len(logs))


def replaced(items: tuple[T, ...], position: int, item: T) -> tuple[T, ...]:
    return (*items[:position], item, *items[position + 1 :])


def _refutation(
    known: Diagnosis | None, sample: AnySample, label: str, null: Null
) -> Diagnosis | None:
    """The totals of the first certain prediction that failed, from that period on."""
    if known is None:
        if (certain := null.least_refuted(sample)) is None:
            return None
        lowest = certain == null.family.prediction_range.low
        known = Diagnosis("under" if lowest else "over", label, 0.0, 0.0, certain, certain)
    low = known.low

    def sums(block: Sample) -> Floats:
        rows = block.take(block.prediction == low)
        return np.array([rows.actual, rows.expected])

    totals = saturated(np.array([known.actual, known.expected]) + blocks_of(sample).sum(sums))
    return replace(known, actual=float(totals[0]), expected=float(totals[1]))
