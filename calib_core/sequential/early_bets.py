"""The early warning's bets. Each shifts every cell by a fixed λ, from its start on.

With R[a] what has been at risk at age a since the start, a bet's log wealth is

    Σ_cells ( λ · events − max over the envelope of Σ_a f[a] ψ(λ) R[a] )

where ψ(λ) = e^λ − 1. For the true pattern that is a supermartingale, and the maximum only lowers
it. It is taken over the running sums, in which a steady book's ages balance.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy import special

from calib_core.arrays import Floats
from calib_core.bets.cells import saturated
from calib_core.bets.covariance import loadings
from calib_core.bets.damping import unpaid
from calib_core.bets.factors import LARGEST_LOG, bounded
from calib_core.bets.fixed import lay_shapes, shape_prior, signed_shifts, size_prior
from calib_core.sequential.diagnosis import least_missed
from calib_core.sequential.envelope import Envelope
from calib_core.sequential.settings import Settings

#: Recent periods all have starts. Older ones thin out, to this many on each clock.
MOST_STARTS = 24


@dataclass(frozen=True, eq=False)
class CalendarSums:
    """One calendar period of all open cohorts."""

    #: By the null's upper edge, its lower edge and the predictions; then by cell and age.
    at_risk: Floats
    #: By cell and age.
    events: Floats
    #: Each cell's middle on the link scale.
    places: Floats


@dataclass(frozen=True, eq=False)
class Starts:
    """Every array has a line for each start, oldest first."""

    labels: tuple[str, ...]
    #: The calendar periods since the start.
    ages: Floats
    #: 1 where the bets are on new business alone, and 0 where they are on all open cohorts.
    new: Floats
    #: By shape and cell. A bet's shift is one of these times a sign and a size.
    shapes: Floats
    #: By sign, shape and size: the log stakes, and what shocks have cost.
    stakes: Floats
    penalty: Floats
    #: By edge of the null, cell and age.
    at_risk: Floats
    #: By cell.
    events: Floats
    expected: Floats
    #: The same two by age, for the diagnosis alone.
    by_age: Floats

    @classmethod
    def placed(
        cls,
        settings: Settings,
        period: CalendarSums,
        label: str,
        log_stake: float,
        dispersion: float,
    ) -> Self:
        """Two starts, one on each clock. Nothing of the period's outcomes is used."""
        null, design = settings.null, settings.design
        cohorts = max(np.count_nonzero(period.at_risk[0].any(axis=0)), 1)
        profile = period.at_risk[0].sum(axis=1) / cohorts / settings.overlap
        shapes = lay_shapes(design, period.places, profile)
        # Noise that a whole period shares calls for a smaller shift along it.
        common = saturated((shapes @ (profile * _swings(settings, period))) ** 2 / profile.sum())
        damping = 1 / (dispersion + common[:, None])
        sizes = size_prior(design, profile.sum() * damping, settings.horizon)
        stakes = bounded(log_stake + np.log(shape_prior(null, design) * sizes / 2))
        cells = np.zeros(len(profile))
        sums = (0 * period.at_risk[:2], cells, cells, 0 * period.at_risk[:2, 0])
        parts = (shapes * damping, stakes, 0 * stakes, *sums)
        return cls((label,) * 2, np.zeros(2), np.arange(2.0), *(np.array([x, x]) for x in parts))

    def _arrays(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    def beside(self, other: "Starts") -> "Starts":
        theirs = other._arrays()
        joined = {key: np.concatenate([ours, theirs[key]]) for key, ours in self._arrays().items()}
        return Starts(self.labels + other.labels, **joined)

    def without(self, dropped: list[int]) -> "Starts":
        labels = tuple(label for at, label in enumerate(self.labels) if at not in dropped)
        kept = {key: np.delete(lines, dropped, axis=0) for key, lines in self._arrays().items()}
        return Starts(labels, **kept)

    def widened(self, below: int, above: int) -> "Starts":
        """With more cells, each of which takes its neighbour's shifts."""
        still, cells = (0, 0), (below, above)
        return replace(
            self,
            shapes=np.pad(self.shapes, [still, still, cells], "edge"),
            at_risk=np.pad(self.at_risk, [still, still, cells, still]),
            events=np.pad(self.events, [still, cells]),
            expected=np.pad(self.expected, [still, cells]),
        )

    def after(
        self, settings: Settings, envelope: Envelope, period: CalendarSums, dispersion: float
    ) -> "Starts":
        taken = (self.new == 0)[:, None] | (np.arange(len(envelope)) <= self.ages[:, None])
        at_risk = period.at_risk * taken[:, None, None, :]
        events, expected = period.events * taken[:, None, :], at_risk[:, 2] * envelope.increments
        penalty = self.penalty
        if settings.null.dependent:
            shifts, swings = self.shifts(settings), _swings(settings, period)
            penalty = penalty + _shock_penalty(
                envelope, _gains(shifts, dispersion), at_risk, swings
            )
            penalty = bounded(penalty + _windfall(envelope, shifts, at_risk, events.sum(axis=2)))
        return replace(
            self,
            ages=self.ages + 1,
            penalty=penalty,
            at_risk=saturated(self.at_risk + at_risk[:, :2]),
            events=saturated(self.events + events.sum(axis=2)),
            expected=saturated(self.expected + expected.sum(axis=2)),
            by_age=saturated(self.by_age + np.stack([events, expected], axis=1).sum(axis=2)),
        )

    def log_wealth(self, settings: Settings, envelope: Envelope, dispersion: float) -> Floats:
        """By start, sign, shape and size."""
        shifts = self.shifts(settings)
        gains = _gains(shifts, dispersion)
        won = _over_cells(shifts, self.events)
        paid = _over_cells(np.maximum(gains, 0), envelope.most(self.at_risk[:, 0]))
        paid += _over_cells(np.minimum(gains, 0), envelope.least(self.at_risk[:, 1]))
        return bounded(self.stakes + won - paid - self.penalty)

    def crowded(self, log_wealth: Floats) -> list[int]:
        """On each full clock, the start whose neighbours are closest, but never the richest."""
        dropped = []
        for members in (np.flatnonzero(self.new == clock) for clock in (0, 1)):
            if len(members) > MOST_STARTS:
                dropped.append(int(members[least_missed(self.ages[members], log_wealth[members])]))
        return dropped

    def shifts(self, settings: Settings) -> Floats:
        return signed_shifts(settings.null, settings.design, self.shapes)


def by_start(log_wealth: Floats) -> Floats:
    return np.asarray(special.logsumexp(log_wealth, axis=(1, 2, 3)))


def _over_cells(bets: Floats, cells: Floats) -> Floats:
    return np.asarray(np.einsum("sijkc,sc->sijk", bets, cells))


def _gains(shifts: Floats, dispersion: float) -> Floats:
    """ψ. With overdispersion it is the negative binomial's, which is never less."""
    gains = np.expm1(shifts)
    return gains if dispersion <= 1 else _gamma_cumulant(gains, dispersion - 1)


def _gamma_cumulant(x: Floats, variance: float) -> Floats:
    """log E exp(x G), for a gamma G of mean 1. Where that is infinite, the bet is lost."""
    return np.where(variance * x < 1, -np.log1p(-variance * x) / variance, LARGEST_LOG)


def _swings(settings: Settings, period: CalendarSums) -> Floats:
    """How far a common factor moves each cell, as a share of its mean."""
    null = settings.null
    if not null.correlation:
        return np.full(len(period.places), null.shock)
    chance = np.clip(null.family.inverse_link(period.places), 1e-4, 1 - 1e-4)
    return np.asarray(np.sqrt(sum(line**2 for line in loadings(null, chance))) / chance)


def _shock_penalty(envelope: Envelope, gains: Floats, at_risk: Floats, swings: Floats) -> Floats:
    """What a gamma shock adds to each bet's cost in one calendar period, at its worst.

    The shock may be the calendar period's own. Or each cohort may have one, and then by convexity
    it is enough to pay at each age that age's share of the cohort's whole penalty.
    """
    largest = float(swings.max())
    up, down = np.maximum(gains, 0), np.minimum(gains, 0)
    upper, lower = (at_risk[:, edge] * (swings / largest)[:, None] for edge in (0, 1))

    def penalty(x: Floats) -> Floats:
        return bounded(_gamma_cumulant(x, largest**2) - x)

    ends = [(envelope.most, envelope.least), (envelope.least, envelope.most)]
    of_period = [penalty(_over_cells(up, a(upper)) + _over_cells(down, b(lower))) for a, b in ends]
    whole_term = up @ upper[:, None, None] + down @ lower[:, None, None]
    return np.asarray(np.max([*of_period, envelope.most(penalty(whole_term))], axis=0))


def _windfall(envelope: Envelope, shifts: Floats, at_risk: Floats, events: Floats) -> Floats:
    """What is withheld of one period's win, since a storm is far likelier than a gamma shock says.

    The win is taken at its largest over the envelope, so no pattern's is underrated.
    """
    above, below = events - envelope.least(at_risk[:, 0]), events - envelope.most(at_risk[:, 1])
    win = _over_cells(np.maximum(shifts, 0), above) + _over_cells(np.minimum(shifts, 0), below)
    return unpaid(np.maximum(win, 0))
