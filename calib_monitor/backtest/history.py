"""The settings that only a book's history can tell: its dispersion, its shocks and its seasons."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize

from calib_core.bets.covariance import common_variance
from calib_core.bets.design import BOOK
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.null import CORRELATIONS, SHOCKS, Null
from calib_core.large import AnySample, blocks_of, own_variance
from calib_core.ranking import canonical_order
from calib_core.sample import Sample, is_assumed, resolve_dispersion
from calib_monitor.backtest.amounts import Amounts
from calib_monitor.config import Model
from calib_monitor.detectors.seasons import in_season
from calib_monitor.detectors.swings import Swings, find_swings
from calib_monitor.numbers import counted, span
from calib_monitor.periods import Period
from calib_monitor.quality.hints import unit_hints
from calib_monitor.quality.screen import as_flag


@dataclass(frozen=True)
class Suggestions:
    """What the history shows, and the settings to add for it."""

    sentences: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)

    def lines(self, *, as_config: bool = False) -> list[str]:
        """The findings, then the settings to add as flags or as lines of a config."""
        if not self.settings:
            return list(self.sentences)
        if as_config:
            keys = [f"    {key}: {value}" for key, value in self.settings.items()]
            return [*self.sentences, "Add to the monitor:", *keys]
        flags = " ".join(as_flag(key, value) for key, value in self.settings.items())
        return [*self.sentences, f"To allow for this, add: {flags}"]


class History:
    """Each period's totals, and one block of the latest's rows."""

    def __init__(self, model: Model) -> None:
        self.model = model
        family = model.distribution
        self._estimate = DispersionEstimate.starting(
            resolve_dispersion(family, model.dispersion),
            assumed=is_assumed(family, model.dispersion),
        )
        self._totals: dict[Period, tuple[float, float, float]] = {}
        self._latest: Sample | None = None
        self._amounts = Amounts(model)

    def __len__(self) -> int:
        return len(self._totals)

    def add(self, period: Period, sample: AnySample) -> None:
        sample = in_season(sample, self.model, period)
        with np.errstate(all="ignore"):
            self._estimate = self._estimate.after(sample, BOOK)
        self._totals[period] = sample.actual, sample.expected, own_variance(sample)
        self._latest = next(iter(blocks_of(sample)))
        self._amounts.add(self._latest)

    def hints(self, *, has_volume: bool) -> tuple[str, ...]:
        return unit_hints(self._latest, has_volume=has_volume) if self._latest else ()

    def suggestions(self, *, tested: bool) -> Suggestions:
        """`tested` says that these are the periods which the evidence will come from."""
        if not self._totals or self.hints(has_volume=True):
            return Suggestions()
        periods = list(self._totals)
        settings: dict[str, Any] = {}
        sentences = [*self._dispersion(settings), *self._amounts.power(settings)]
        sentences += self._amounts.caps()
        actual, expected, variance = np.array(list(self._totals.values())).T
        with np.errstate(all="ignore"):
            noise = variance * (self._estimate.value or 1.0)
            swings = find_swings(periods, actual, expected, noise, self.model.null.overlap)
        if swings is None:
            few = counted(len(periods), "period")
            sentences.append(f"Shocks and seasons cannot be estimated from the totals of {few}.")
        else:
            sentences += [*self._seasons(swings, settings), *self._shock(swings, settings)]
        if settings:
            sentences.append(_chosen_on(periods[0].label, periods[-1].label, tested=tested))
        return Suggestions(tuple(sentences), settings)

    def _dispersion(self, settings: dict[str, Any]) -> list[str]:
        estimate = self._estimate
        if not (estimate.estimated and estimate.value):
            return []
        if clustering := estimate.clustering:
            settings["dispersion"] = _rounded_up(clustering.dispersion + 2 * clustering.error)
            return [
                f"The counts are overdispersed: φ is {clustering.dispersion:.2f} ± "
                f"{clustering.error:.2f}. The default allows for that by itself, approximately; "
                "giving the dispersion makes it the assumption."
            ]
        bound = estimate.bound(self.model.distribution, BOOK)
        margin = f"To be safe, the test allows for up to {bound:.3g}." if bound else ""
        return [
            f"The dispersion φ is about {estimate.value:.3g}. {margin or 'That is very unsure.'}"
        ]

    def _seasons(self, swings: Swings, settings: dict[str, Any]) -> list[str]:
        if not swings.seasons or self.model.sampled:
            return []
        given = np.array(self.model.seasons or [1.0] * len(swings.seasons))
        parts = max(len(given), len(swings.seasons))
        factors = math.prod(
            np.repeat(each, parts // len(each)) for each in (given, np.array(swings.seasons))
        )
        settings["seasons"] = np.round(factors / np.mean(factors), 3).tolist()
        return [
            f"Outcomes have seasons, from {min(swings.seasons):.2f} to {max(swings.seasons):.2f} "
            f"times their usual level, each ± {swings.seasons_error:.2f}."
        ]

    def _shock(self, swings: Swings, settings: dict[str, Any]) -> list[str]:
        model = self.model
        defaults = model.distribution.counts_trials and not (model.shock or model.sampled)
        key = "correlation" if defaults else "shock"
        low, high, if_cyclic = (
            self._correlation(shock) if defaults else min(shock, SHOCKS.high)
            for shock in (swings.low, swings.high, swings.if_cyclic)
        )
        if model.sampled or model.exposure_until == "event":  # Neither can take the setting.
            return _swing_lines(swings, key, low, high, 0)[:1]
        given = getattr(model, key)
        if swings.shown and (given is None or given < low):
            settings[key] = _rounded_up(high)
        return _swing_lines(swings, key, low, high, if_cyclic)

    def _correlation(self, shock: float) -> float:
        """The ρ at which the latest period's defaults would swing so much."""
        assert self._latest is not None
        mix = self._latest.take(canonical_order(self._latest)[:: len(self._latest) // 1000 + 1])

        def excess(rho: float) -> float:
            null = Null(mix.family, 0.0, "both", correlation=rho)
            return common_variance(null, mix) - (shock * mix.expected) ** 2

        if shock == 0 or excess(CORRELATIONS.high) <= 0:
            return CORRELATIONS.high * (shock > 0)
        return float(optimize.brentq(excess, 0, CORRELATIONS.high, rtol=1e-4))


def _rounded_up(value: float) -> float:
    """To two digits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / step - 1e-9) * step:.2g}")


def _swing_lines(found: Swings, key: str, low: float, high: float, if_cyclic: float) -> list[str]:
    """`low` and `high` are the interval for the setting `key`."""
    if found.shown:
        lines = [
            f"Whole periods swing by about {100 * found.shock:.2g}% more than chance explains, "
            f"which would count as drift. With 80% confidence the {key} is from {low:.2g} to "
            f"{high:.2g}."
        ]
        if found.lasting:
            lines.append(
                "The swings last for several periods, so these are long-run figures and the "
                "guarantee is approximate. A slow drift looks much the same: rule it out first."
            )
    else:
        hidden = f", though a {key} of up to {high:.2g} might not have shown" if high else ""
        lines = [f"Whole periods swing no more than chance explains{hidden}."]
    if found.changes:
        starts = " and ".join(period.label for period in found.changes)
        lines.append(f"A lasting change from {starts} was left out: it is drift, and no shock.")
    if if_cyclic:
        lines.append(
            f"Only if you know it to be part of a cycle that the model is meant to ride out, "
            f"allow a {key} of {if_cyclic:.2g}."
        )
    return lines


def _chosen_on(first: str, last: str, *, tested: bool) -> str:
    if not tested:
        return f"These come from {span(first, last)}, before the start, so the guarantee holds."
    return (
        f"These come from {span(first, last)}, the periods that are then tested. Over them the "
        "guarantee is approximate, and a drift that comes and goes may pass for a shock. Later "
        "periods are tested afresh."
    )
