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
from calib_core.sample import Sample, is_assumed, resolve_dispersion
from calib_monitor.config import Model
from calib_monitor.evidence.seasons import in_season
from calib_monitor.evidence.swings import Swings, find_swings
from calib_monitor.periods import Period
from calib_monitor.quality.hints import unit_hints
from calib_monitor.text import history as text


@dataclass(frozen=True)
class Suggestions:
    """What the history shows, and the settings to add for it."""

    sentences: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)


class History:
    """Each period's totals, and the rows of the latest alone."""

    def __init__(self, model: Model) -> None:
        self.model = model
        family = model.distribution
        self._estimate = DispersionEstimate.starting(
            resolve_dispersion(family, model.dispersion),
            assumed=is_assumed(family, model.dispersion),
        )
        self._totals: dict[Period, tuple[float, float, float]] = {}
        self._latest: Sample | None = None

    def __len__(self) -> int:
        return len(self._totals)

    def add(self, period: Period, sample: Sample) -> None:
        sample = in_season(sample, self.model, period)
        with np.errstate(all="ignore"):
            self._estimate = self._estimate.after(sample, BOOK)
        variance = float(sample.volume @ sample.family.variance(sample.prediction))
        self._totals[period] = sample.actual, sample.expected, variance
        self._latest = sample

    def hints(self, *, has_volume: bool) -> tuple[str, ...]:
        return unit_hints(self._latest, has_volume=has_volume) if self._latest else ()

    def suggestions(self, *, tested: bool) -> Suggestions:
        """`tested` says that these are the periods which the evidence will come from."""
        if not self._totals or self.hints(has_volume=True):
            return Suggestions()
        periods = list(self._totals)
        settings: dict[str, Any] = {}
        sentences = self._dispersion(settings)
        actual, expected, variance = np.array(list(self._totals.values())).T
        with np.errstate(all="ignore"):
            noise = variance * (self._estimate.value or 1.0)
            swings = find_swings(periods, actual, expected, noise, self.model.null.overlap)
        if swings is None:
            sentences.append(text.too_short(len(periods)))
        else:
            sentences += [*self._seasons(swings, settings), *self._shock(swings, settings)]
        if settings:
            sentences.append(text.chosen_on(periods[0].label, periods[-1].label, tested=tested))
        return Suggestions(tuple(sentences), settings)

    def _dispersion(self, settings: dict[str, Any]) -> list[str]:
        estimate = self._estimate
        if not (estimate.estimated and estimate.value):
            return []
        if clustering := estimate.clustering:
            settings["dispersion"] = _rounded_up(clustering.dispersion + 2 * clustering.error)
            return [text.overdispersed(clustering.dispersion, clustering.error)]
        bound = estimate.bound(self.model.distribution, BOOK)
        return [text.dispersion(estimate.value, bound)]

    def _seasons(self, swings: Swings, settings: dict[str, Any]) -> list[str]:
        if not swings.seasons:
            return []
        given = np.array(self.model.seasons or [1.0] * len(swings.seasons))
        parts = max(len(given), len(swings.seasons))
        factors = math.prod(
            np.repeat(each, parts // len(each)) for each in (given, np.array(swings.seasons))
        )
        settings["seasons"] = np.round(factors / np.mean(factors), 3).tolist()
        return [text.seasons(swings.seasons, swings.seasons_error)]

    def _shock(self, swings: Swings, settings: dict[str, Any]) -> list[str]:
        model = self.model
        defaults = model.distribution.counts_trials and not model.shock
        key = "correlation" if defaults else "shock"
        low, high, if_cyclic = (
            self._correlation(shock) if defaults else min(shock, SHOCKS.high)
            for shock in (swings.low, swings.high, swings.if_cyclic)
        )
        given = getattr(model, key)
        if swings.shown and (given is None or given < low):
            settings[key] = _rounded_up(high)
        return text.swings(swings, key, low, high, if_cyclic)

    def _correlation(self, shock: float) -> float:
        """The ρ at which the latest period's defaults would swing so much."""
        assert self._latest is not None
        mix = self._latest.take(
            np.argsort(self._latest.prediction)[:: len(self._latest) // 1000 + 1]
        )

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
