"""The names under which pages and reports show settings and sources."""

from collections.abc import Mapping
from typing import Any

from calib_core.sequential.labels import crossed
from calib_monitor.config import Monitor

EPOCH_REASONS = {
    "first": "First run",
    "version": "New version",
    "reset": "Reset",
    "rebuild": "Rebuild",
}


def settings(values: Mapping[str, Any]) -> dict[str, str]:
    """Those that are set, under the config's own keys."""
    return {
        key: ", ".join(map(_item, value)) if isinstance(value, list | tuple) else str(value)
        for key, value in values.items()
        if value not in (None, [], ())
    }


def _item(value: object) -> str:
    return crossed(value) if isinstance(value, list | tuple) else str(value)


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
            "features": monitor.features,
            "schedule": monitor.schedule,
            "audit.every": audit.every,
            "audit.window": audit.window if audits else None,
            "quality.max_bad_share": monitor.quality.max_bad_share,
            "quality.stale_after": monitor.quality.stale_after,
        }
    )
