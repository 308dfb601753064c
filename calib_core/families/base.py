"""What every family of outcomes provides, and what several of them share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from calib_core.arrays import NON_NEGATIVE, Bools, Floats, Interval
from calib_core.errors import NotDefinedError


@dataclass(frozen=True)
class Family(ABC):
    """An exponential dispersion family: y has mean μ and variance φ V(μ) / v.

    Here y is the outcome for one unit of the volume v. Means on the edge of the range, such as a
    probability of 0, are ordinary input: results are then infinite where they must be, never NaN.
    `size` stands for v/φ, which is all that the distribution knows of either.
    """

    name: ClassVar[str]
    prediction_range: ClassVar[Interval]
    outcome_range: ClassVar[Interval]
    #: Totals are whole numbers.
    counts: ClassVar[bool] = False
    #: The volume is a whole number of trials.
    counts_trials: ClassVar[bool] = False
    #: Each outcome is exactly 0 or 1.
    binary: ClassVar[bool] = False
    #: κ(θ + ξ) = κ(θ) κ(ξ), so that sums over a block of rows are all that a bet needs.
    multiplicative: ClassVar[bool] = False
    #: The outcome is its mean plus noise that shrinks with the root of the size.
    additive_noise: ClassVar[bool] = False
    #: The standard deviation grows faster than the mean.
    outgrows_mean: ClassVar[bool] = False
    #: The mean is a share, such as a chance or a loss rate.
    rates: ClassVar[bool] = False
    #: The mean is that of one claim, so a row without claims says nothing.
    per_claim: ClassVar[bool] = False
    #: Its deviance is that of a distribution which the outcomes could have.
    has_likelihood: ClassVar[bool] = True
    #: An event ends the exposure, so no stake may depend on the volumes.
    volume_follows_outcome: ClassVar[bool] = False
    #: `exposure` and `weight` are allowed.
    takes_volume: ClassVar[bool] = True
    #: The user may set φ, or have it estimated.
    takes_dispersion: ClassVar[bool] = True
    #: φ where the user gives none; None means that it is estimated.
    default_dispersion: ClassVar[float | None] = None

    @property
    def key(self) -> str:
        """Its name in a saved state, which tells a variant from the plain family."""
        return self.name

    def tested(self, stated: Floats) -> Floats:
        """The mean of a row for which the model states this prediction."""
        return stated

    def stated(self, mean: Floats) -> Floats:
        """The inverse of `tested`: a mean on the model's own scale."""
        return mean

    @abstractmethod
    def canonical(self, mean: Floats) -> Floats:
        """θ(μ)."""

    @abstractmethod
    def mean(self, canonical: Floats) -> Floats:
        """μ(θ), the inverse of `canonical`."""

    @abstractmethod
    def cumulant(self, mean: Floats) -> Floats:
        """κ(θ(μ))."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """V(μ)."""

    @abstractmethod
    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        """The unit deviance d(y, μ)."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """The scale on which such models are usually built: log, logit or identity."""

    @abstractmethod
    def inverse_link(self, linear: Floats) -> Floats:
        """The inverse of `link`."""

    @abstractmethod
    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        """Outcomes for one unit of volume, drawn from the family."""

    @abstractmethod
    def tail(self, outcome: Floats, size: Floats, mean: Floats, *, below: bool) -> Floats:
        """P(Y ≤ outcome) if `below`, or else P(Y ≥ outcome)."""

    def mean_bound(self, outcome: Floats, size: Floats, delta: float, *, upper: bool) -> Floats:
        """The mean at which the outcome's tail falls to δ: (3.3) and (3.4) of Delong et al."""
        return invert_tail(self, outcome, size, delta, upper=upper)

    def surprise(self, outcome: Floats, size: Floats, mean: Floats, *, below: bool) -> Floats:
        """The root of the deviance, negative where the outcome is on the other side of the mean."""
        root = np.sqrt(size * np.maximum(self.deviance(outcome, mean), 0))
        return np.where(outcome < mean if below else outcome > mean, root, -root)

    def least_surprise(self, size: Floats, mean: Floats, delta: float, *, below: bool) -> Floats:
        """A `surprise` that every outcome with a tail under δ exceeds, at this size or a greater.

        The normal quantile serves for binomial and Poisson tails (Zubkov and Serov), and for the
        short tail of the skewed families. Their long tail needs about a sixth of the skewness
        less. Too high a value would widen a band, and too low a value would slow it.
        """
        return np.full(np.shape(size), -scipy.special.ndtri(delta))

    def sub_gaussian_variance(self, dispersion: float) -> float:
        """The variance of a normal law whose tails are no lighter, for one unit of volume."""
        raise NotDefinedError(
            f"{self.name} outcomes have heavier tails than the normal, so the Yang-Barber band "
            "does not hold for them; use calibration_band"
        )

    def saturated_log_density(self, outcome: Floats, size: Floats) -> Floats:
        """The log density where the mean equals the outcome, up to terms that are free of φ."""
        raise NotDefinedError(
            f"the {self.name} family has no likelihood for the dispersion; use method='pearson'"
        )

    def trusts_likelihood(self, dispersion: float | None) -> bool:
        """Whether likelihood ratios are safe bets on real outcomes; if not, moment bets serve."""
        return False

    def shrink(self, total: Floats, volume: Floats, prior: Floats) -> Floats:
        """A block's mean, kept off the edge of the range by half an event at the mean `prior`.

        `total` and `volume` come divided by φ.
        """
        return total / volume

    def impossible(self, outcome: Floats, mean: Floats) -> Bools:
        """Rows whose prediction was certain, and wrong."""
        certain = (mean == self.prediction_range.low) | (mean == self.prediction_range.high)
        return np.asarray(certain & (outcome != mean))

    def log_ratio(self, outcome: Floats, mean: Floats, alternative: Floats) -> Floats:
        """y (ξ − θ) − (κ(ξ) − κ(θ)): the log likelihood ratio of `alternative` for v/φ = 1."""
        null, rival = self.deviance(outcome, mean), self.deviance(outcome, alternative)
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(null), np.inf, (null - rival) / 2)


class PositiveFamily(Family):
    """Counts and amounts, modelled on the log scale."""

    prediction_range = NON_NEGATIVE
    outcome_range = NON_NEGATIVE

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean)

    def inverse_link(self, linear: Floats) -> Floats:
        return np.exp(linear)


#: Means are sought this far out on the scale of the link. Beyond it lies the edge of the range.
FARTHEST = 300.0
HALVINGS = 28
#: Beyond this shape SciPy cuts short its series for the gamma's lower tail.
HUGE_SHAPE = 1e6


def invert_tail(
    family: Family, outcome: Floats, size: Floats, delta: float, *, upper: bool
) -> Floats:
    """The mean at which the tail of each outcome is δ, or the edge of the range if there is none.

    The search runs along the link, mirrored for a lower bound so that the tail always falls.
    """
    sign, limits = (1 if upper else -1), family.prediction_range
    inmost, outmost = (limits.low, limits.high)[::sign]

    from scipy.optimize import elementwise  # SciPy does not load this one on use.

    def excess(place: Floats, outcome: Floats, size: Floats) -> Floats:
        tail = family.tail(outcome, size, family.inverse_link(sign * place), below=upper)
        # As a normal score, the tail is nearly a straight line.
        return np.asarray(
            scipy.special.ndtri(np.clip(tail, 1e-307, 1 - 1e-16)) - scipy.special.ndtri(delta)
        )

    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        near, far = _bracket(family, outcome, size, delta, sign)
        near[excess(near, outcome, size) <= 0] = -FARTHEST
        root = elementwise.find_root(
            excess, (near, far), args=(outcome, size), tolerances={"xatol": 1e-13, "fatol": 1e-11}
        )
    edge = np.where(root.f_bracket[0] < 0, inmost, outmost)
    return np.where(root.success, family.inverse_link(sign * root.x), edge)


def _bracket(
    family: Family, outcome: Floats, size: Floats, delta: float, sign: int
) -> tuple[Floats, Floats]:
    """Two places from the deviance alone: one likely short of the root, and one surely past it.

    The second is Chernoff's bound: no tail exceeds exp(−deviance / 2).
    """
    surprises = np.array([[-scipy.special.ndtri(delta) - 1], [np.sqrt(-2 * np.log(delta)) + 0.01]])
    low, width = np.full((2, len(outcome)), -FARTHEST), 2 * FARTHEST
    for _ in range(HALVINGS):
        width /= 2
        mean = family.inverse_link(sign * (low + width))
        low += width * (family.surprise(outcome, size, mean, below=sign > 0) < surprises)
    return low[0], low[1] + width


def gamma_quantile(shape: Floats, delta: float, *, upper: bool) -> Floats:
    """The point with a tail of δ beyond it. Huge shapes take Wilson and Hilferty's cube."""
    if upper:
        return np.asarray(scipy.special.gammainccinv(shape, delta))
    huge = np.maximum(shape, HUGE_SHAPE)
    cube = huge * (1 - 1 / (9 * huge) + scipy.special.ndtri(delta) / np.sqrt(9 * huge)) ** 3
    return np.asarray(np.where(shape > HUGE_SHAPE, cube, scipy.special.gammaincinv(shape, delta)))
