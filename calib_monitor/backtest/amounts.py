"""What a history of amounts says of Tweedie's power, and of what a cap would buy."""

from contextlib import suppress
from typing import Any

import numpy as np

from calib_core.dispersion import estimate_power
from calib_core.errors import InputError, NotDefinedError
from calib_core.families import FIRST_POWER, POWER_RANGE
from calib_core.ranking import ranked
from calib_core.sample import Sample, pool
from calib_monitor.config import Model
from calib_monitor.numbers import format_total

#: Of each period no more rows are kept.
MOST_ROWS = 20_000
#: A power that is nearer than this to the estimate makes no difference to speak of.
NEAR = 0.05
#: The shares of the claims that the caps on show would cut.
CUT_SHARES = (0.001, 0.01, 0.05)
FEWEST_CLAIMS = 200
#: Caps are shown if one of them would divide the noise by this.
WORTHWHILE = 1.5


class Amounts:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._parts: list[Sample] = []

    def add(self, sample: Sample) -> None:
        if not (sample.family.counts or sample.family.rates):
            kept = np.random.default_rng(0).random(len(sample)) < MOST_ROWS / len(sample)
            self._parts.append(ranked(sample).take(kept))

    def power(self, settings: dict[str, Any]) -> list[str]:
        with suppress(NotDefinedError):
            if self.model.power and self._parts:
                found = round(estimate_power(pool(self._parts)), 2)
                if abs(found - self.model.power) > NEAR:
                    settings["power"] = found
                return [f"Tweedie's power is about {found:g}, by maximum likelihood."]
        return []

    def caps(self) -> list[str]:
        if self.model.cap or not self._parts or self.model.distribution.prediction_range.low != 0:
            return []
        rows = pool(self._parts)
        cost, expected = rows.volume * rows.outcome, rows.volume * rows.prediction
        if np.count_nonzero(cost > 0) < FEWEST_CLAIMS or min(cost.sum(), expected.sum()) <= 0:
            return []

        def noise(cap: float) -> float:
            capped = np.minimum(cost, cap)
            return float(np.linalg.norm(capped / capped.sum() - expected / expected.sum()))

        caps = {float(f"{np.quantile(cost[cost > 0], 1 - x):.1g}") for x in CUT_SHARES}
        if noise(np.inf) < WORTHWHILE * noise(min(caps)):
            return []
        return [
            "A few large claims make most of the noise. A cap would sharpen the test, but the "
            "predictions must then be of capped costs:",
            *(
                f"- At {format_total(cap)} it would cut {np.mean(cost[cost > 0] > cap):.1%} of the "
                f"claims and {1 - np.minimum(cost, cap).sum() / cost.sum():.0%} of the cost, and "
                f"leave {noise(cap) / noise(np.inf):.0%} of the noise."
                for cap in sorted(caps, reverse=True)
                if cap < cost.max()
            ),
        ]


def missing_power(sample: Sample) -> InputError:
    """The refusal of rows whose power nobody gave, with the one that they show."""
    try:
        cure = f"These rows show --power {estimate_power(sample):.2f}"
    except NotDefinedError:
        cure = f"These rows are too few to show it; --power {FIRST_POWER} is usual"
    return InputError(f"the {sample.family.name} family needs a power, {POWER_RANGE}. {cure}")
