"""Numbers, times and lists as people read them."""

import math
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

from calib_monitor.periods import now

#: Stands for the infinite log evidence of an outcome that the model called impossible.
INFINITE_LOG_E = 1e9


def finite(log_e: float) -> float:
    return max(-INFINITE_LOG_E, min(float(log_e), INFINITE_LOG_E))


def log_threshold(alpha: float) -> float:
    return -math.log(alpha)


def format_evidence(log_e: float) -> str:
    """The e-value itself, such as 0.82, 1,250 or 3.1 million, as far as anyone can picture it."""
    if abs(log_e) >= INFINITE_LOG_E:
        return "infinite" if log_e > 0 else "0"
    if log_e < math.log(0.001) - 1e-9:
        return "below 0.001"
    value = math.exp(min(log_e, 30))
    if value < 999_999.5:
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    for word, size in (("million", 1e6), ("billion", 1e9)):
        if value < 999.5 * size:
            return f"{value / size:.3g} {word}"
    return "over a trillion"


def format_total(value: float) -> str:
    """An actual or expected total."""
    whole = abs(value) >= 1000 or value == round(value)
    return f"{value:,.0f}" if whole else f"{value:.4g}"


def format_ratio(actual: float, expected: float) -> str:
    return f"{actual / expected:.2f}" if expected > 0 else "n/a"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def format_excess(excess: float, *, counts: bool) -> str:
    """Actual less expected, as in "30 more events"."""
    if counts:
        return counted(round(abs(excess)), f"{'more' if excess > 0 else 'fewer'} event")
    return f"{format_total(abs(excess))} {'more' if excess > 0 else 'less'} in outcomes"


def listing(words: Sequence[str], most: int) -> str:
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def span(first: str, last: str) -> str:
    return first if first == last else f"{first} to {last}"


def format_moment(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


MISSING = "–"
_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60))


def ago(moment: datetime) -> str:
    seconds = (now() - moment).total_seconds()
    for unit, length in _UNITS:
        if seconds >= length:
            return f"{counted(int(seconds // length), unit)} ago"
    return "just now"


def figure(value: float | None) -> str:
    if value is None:
        return MISSING
    if 0 < abs(value) < 1e-4 and abs(value) >= 1e-9:
        return decimals(float(f"{value:.3g}"))
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:#.3g}".rstrip(".")


def merged_spans(ends: Iterable[tuple[float, float]]) -> list[str]:
    """Ascending ranges, with those joined whose printed ends would meet."""
    shown: list[list[str]] = []
    for low, high in ends:
        if shown and shown[-1][1] == figure(low):
            shown[-1][1] = figure(high)
        else:
            shown.append([figure(low), figure(high)])
    return [span(low, high) for low, high in shown]


def p_value(value: float | None) -> str:
    if value is None:
        return MISSING
    return "< 0.001" if value < 0.001 else f"{value:.3f}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def decimals(step: float) -> str:
    """With no exponent."""
    return f"{step:.12f}".rstrip("0").rstrip(".")


def sentence(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]
