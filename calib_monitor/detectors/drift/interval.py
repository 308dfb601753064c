"""The interval for the true actual / expected, as it is stored and in words."""

import math
from typing import Any, Protocol

from calib_core.sequential.ratio import RatioInterval
from calib_monitor.config import Model
from calib_monitor.numbers import MISSING, percent

_DILUTED = "A drift that is recent, or in a part of the book, moves that average little."


class _Bounded(Protocol):
    @property
    def ae_low(self) -> float | None: ...
    @property
    def ae_high(self) -> float | None: ...
    @property
    def ae_approximate(self) -> bool | None: ...


def interval_span(found: _Bounded) -> str:
    """Rounded outwards, so that it claims no more than is known."""
    low, high = found.ae_low, found.ae_high
    if low is None or high is None:
        return MISSING
    if max(abs(low), abs(high)) >= 1e6:
        return f"{low:.3g} to {high:.3g}"
    digits = 2 if high - low >= 0.05 else 3
    low, high = math.floor(low * 10**digits), math.ceil(high * 10**digits)
    return f"{low / 10**digits:.{digits}f} to {high / 10**digits:.{digits}f}"


def interval_sentence(found: _Bounded, model: Model, *, drift: bool = False) -> str:
    """Empty where there is no interval. Beside a `drift`, it says why it may still hold 1."""
    if found.ae_low is None or found.ae_high is None:
        return ""
    if not model.distribution.counts and _is_vague(found.ae_low, found.ae_high):
        return (
            "The rows are too few to tell the true actual / expected, since a few large outcomes "
            "sway the total."
        )
    confidence = f"{'about ' * bool(found.ae_approximate)}{percent(1 - model.alpha)}"
    diluted = drift and found.ae_low <= 1 <= found.ae_high
    return (
        f"Over all periods so far, the true actual / expected is {interval_span(found)}, with "
        f"{confidence} confidence however often you look. "
        + (within_sentence(found, model.tolerance) or _DILUTED * diluted)
    ).strip()


def _is_vague(low: float, high: float) -> bool:
    return low < 1 < high and high > 3 * low and high - low > 1


def within_sentence(found: _Bounded, tolerance: float) -> str:
    if found.ae_low is None or found.ae_high is None:
        return ""
    shown = RatioInterval(found.ae_low, found.ae_high, False).within(tolerance)
    return shown * (
        f"The total is shown to be within the tolerance of {percent(tolerance)}; its parts, "
        "and the latest periods, need not be."
    )


def interval_fields(interval: RatioInterval) -> dict[str, Any]:
    """As a `Step` holds it."""
    bounded = math.isfinite(interval.low) and math.isfinite(interval.high)
    values = (interval.low, interval.high, interval.approximate) if bounded else (None,) * 3
    return dict(zip(("ae_low", "ae_high", "ae_approximate"), values, strict=True))
