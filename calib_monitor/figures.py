"""Evidence as SQL, JSON and people can take it."""

import math

#: Stands for the infinite log evidence of an outcome that the model called impossible.
INFINITE_LOG_E = 1e9


def finite(log_e: float) -> float:
    return max(-INFINITE_LOG_E, min(float(log_e), INFINITE_LOG_E))


def log_threshold(alpha: float) -> float:
    return -math.log(alpha)


def format_evidence(log_e: float) -> str:
    """The e-value itself, such as 0.82, 1,250 or 3.1e412, which no float could hold."""
    if abs(log_e) >= INFINITE_LOG_E:
        return "infinite" if log_e > 0 else "0"
    exponent = log_e / math.log(10)
    if -3 <= exponent < 6:
        value = math.exp(log_e)
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    power = math.floor(exponent - math.log10(0.995))
    return f"{10 ** (exponent - power):.1f}e{power}"


def format_total(value: float) -> str:
    """An actual or expected total."""
    whole = abs(value) >= 1000 or value == round(value)
    return f"{value:,.0f}" if whole else f"{value:.4g}"


def format_ratio(actual: float, expected: float) -> str:
    return f"{actual / expected:.2f}" if expected > 0 else "n/a"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
