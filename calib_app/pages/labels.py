"""The names under which pages and reports show settings and sources."""

from collections.abc import Mapping
from typing import Any

from calib_core.sequential.labels import crossed
from calib_monitor.config import Monitor
from calib_monitor.detectors.early.results import EarlyRecord
from calib_monitor.notices import State
from calib_monitor.queries.lights import Light

EPOCH_REASONS = {
    "first": "First run",
    "version": "New version",
    "reset": "Reset",
    "rebuild": "Rebuild",
}


LIGHTS = {
    Light.RED: "A material error.",
    Light.AMBER: "A smaller error, an early warning, or not up to date.",
    Light.GREY: "Too little data to tell.",
    Light.GREEN: "No finding, and the total is within the materiality.",
}
FINDINGS = {
    "drift": "Drift",
    "early": "Early warning",
    "segment": "Segment",
    "pocket": "Pocket",
    "audit": "Audit",
}
#: What a committee decides in each state.
CORRECT = "Correct the model, or accept the error"
DUE = {
    State.EARLY: "Act now, or wait for the periods to close",
    State.AUDIT: f"The latest rows, as one batch, contradict the predictions. {CORRECT}",
    State.FAILED: "Have the cause mended",
    State.HELD: "Have the data mended, or accept it",
    State.OVERDUE: "Have the schedule restarted",
    State.REVISED: "Replay the changed data",
    State.WAITING: "Have the missing data loaded",
    State.RESOLVED: "Begin a new test",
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


def early_settings(record: EarlyRecord | None) -> dict[str, str]:
    """With the pattern that is in force, even if it was learned."""
    if record is None:
        return {}
    shares = [f"{share:.3g}" for share in getattr(record.development, "pattern", ())]
    values = record.settings | ({"pattern": shares} if shares else {})
    return settings({f"early.{key}": value for key, value in values.items()})


def other_settings(monitor: Monitor) -> dict[str, str]:
    """Those that may change without a new epoch."""
    audit = monitor.audit
    audits = audit.every != "never"
    return settings(
        {
            "source": source(monitor),
            "features": monitor.features,
            "materiality": monitor.materiality,
            "schedule": monitor.schedule,
            "audit.every": audit.every,
            "audit.window": audit.window if audits else None,
            "quality.max_bad_share": monitor.quality.max_bad_share,
            "quality.stale_after": monitor.quality.stale_after,
        }
    )
