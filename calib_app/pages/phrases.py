"""Values as a reader wants to see them."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from markupsafe import Markup

from calib_monitor.config import Monitor
from calib_monitor.figures import counted
from calib_monitor.periods import now

MISSING = "–"
PRUDENCE_TESTS = {
    "t": "t-test",
    "jeffreys": "Jeffreys",
    "binomial": "Binomial",
    "basic": "Basic",
    "basic_normal": "Basic, normal",
    "expanded": "Expanded variance",
    "expanded_normal": "Expanded, normal",
}
EPOCH_REASONS = {"first": "First run", "reset": "Reset", "rebuild": "Rebuild"}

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
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:#.3g}".rstrip(".")


def p_value(value: float | None) -> str:
    if value is None:
        return MISSING
    return "< 0.001" if value < 0.001 else f"{value:.3f}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def sentence(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def with_code(text: str) -> Markup:
    """Text in which what stands between backticks is set as a command."""
    parts = enumerate(text.split("`"))
    return Markup().join(Markup("<code>%s</code>") % part if n % 2 else part for n, part in parts)


def settings(values: Mapping[str, Any]) -> dict[str, str]:
    """Those that are set, under the config's own keys."""
    return {
        key: ", ".join(value) if isinstance(value, list) else str(value)
        for key, value in values.items()
        if value is not None and value != []
    }


def source(monitor: Monitor) -> str:
    """Where the rows come from. A URL or a query may hold a secret, so neither is shown."""
    place = monitor.source
    if place.file:
        return f"the file {place.file.name}"
    table = ".".join(filter(None, (place.schema_name, place.table)))
    return f"the table {table}" if place.table else "a query"


def other_settings(monitor: Monitor) -> dict[str, str]:
    """Those that may change without a new epoch."""
    audit = monitor.audit
    audits = audit.every != "never"
    return settings(
        {
            "source": source(monitor),
            "schedule": monitor.schedule,
            "audit.every": audit.every,
            "audit.window": audit.window if audits else None,
            "quality.max_bad_share": monitor.quality.max_bad_share,
            "quality.stale_after": monitor.quality.stale_after,
        }
    )
