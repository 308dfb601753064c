"""By how much a challenger's deviance is lower, row by row, and the sums that the bets take."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from calib_core.arrays import REAL, UNIT, Floats
from calib_core.bets.cells import saturated
from calib_core.bets.covariance import loadings
from calib_core.bets.factors import bounded
from calib_core.bets.null import Null
from calib_core.blocks import Blocks
from calib_core.sample import Sample

#: The challenger is held within this factor of the champion, or of its odds, so that 1 + λa > 0.
CAP = 2.0
STAKES = 0.5 ** np.arange(5)


@dataclass(frozen=True, eq=False)
class Differences:
    """D = volume × (slope × outcome + offset) for each row."""

    sample: Sample
    slope: Floats
    offset: Floats
    #: The higher of the two predictions.
    higher: Floats
    capped: int

    @classmethod
    def of(cls, sample: Sample, challenger: Floats, null: Null) -> Self:
        family, champion = sample.family, null.unrounded(sample.prediction)
        rival = given = null.unrounded(challenger)
        if family.prediction_range != REAL:
            ends = (family.link(champion) + sign * math.log(CAP) for sign in (-1, 1))
            rival = np.clip(given, *map(family.inverse_link, ends))
        slope = family.canonical(rival) - family.canonical(champion)
        offset = family.cumulant(champion) - family.cumulant(rival)
        # Where the champion is certain, the cap leaves the challenger no other choice.
        playing = np.isfinite(slope) & np.isfinite(offset)
        slope, offset = (np.where(playing, values, 0.0) for values in (slope, offset))
        higher = np.where(np.abs(rival) > np.abs(champion), rival, champion)
        return cls(sample, slope, offset, higher, int(np.count_nonzero(rival != given)))

    @property
    def terms(self) -> Floats:
        return saturated(self.sample.volume * (self.slope * self.sample.outcome + self.offset))

    def exact_log_factors(self) -> Floats:
        """For Poisson counts, and for outcomes from 0 to 1."""
        sample, family, sums = self.sample, self.sample.family, []
        outcome, centre = sample.outcome, sample.prediction
        for stake in STAKES:
            slope = stake * self.slope
            if family.outcome_range != UNIT:
                gain = outcome * np.log1p(slope)
            elif family.counts_trials:
                yes, no = np.log1p(slope * (1 - centre)), np.log1p(-slope * centre)
                gain = outcome * yes + (1 - outcome) * no + slope * centre
            else:
                gain = np.log1p(slope * (outcome - centre)) + slope * centre
            sums.append(np.sum(sample.volume * (gain + stake * self.offset)))
        return bounded(np.array(sums))

    def variances(self, null: Null, ratio: float) -> Floats:
        """The total's variance from rows with φ = 1, and then its loadings on a shock.

        The means are taken to be `ratio` times the higher predictions.
        """
        family, volume = null.family, self.sample.volume
        mean = np.minimum(ratio * self.higher, family.prediction_range.high)
        if family.outcome_range == UNIT:  # Any lower mean may be the true one.
            mean = np.minimum(mean, 0.5) if not null.shock else mean
            variance = family.variance(np.minimum(mean, 0.5))
        else:
            variance = family.variance(mean * (1 + null.shock**2))
        moves = [np.sum(volume * self.slope * line) for line in loadings(null, mean)]
        return np.array([np.sum(volume * self.slope**2 * variance), *moves])

    def sums(self) -> Floats:
        """Of D, of its square, and of the part of it that grows with the outcome."""
        terms, sample = self.terms, self.sample
        seen = np.sum(sample.volume * self.slope * sample.outcome)
        return np.array([terms.sum(), np.sum(terms * terms), seen])


def total_variances(rows: Blocks[Differences], null: Null, ratio: float) -> tuple[float, float]:
    """Of the total, from rows with φ = 1 and from a shock."""
    own, *moves = rows.sum(lambda block: block.variances(null, ratio))
    own, shared = saturated(np.array([own, sum(move**2 for move in moves)]))
    return float(own), float(shared)
