"""Noticing edits of a monitor's settings, for the record of decisions."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection, select, update

from calib_monitor.config import Config, Monitor
from calib_monitor.store.decisions import Signature, record_decision
from calib_monitor.store.schema import monitors

_LONGEST_SHOWN = 200


def record_changes(connection: Connection, config: Config, name: str, monitor_id: int) -> None:
    """One entry for each setting that differs from what the last run found."""
    monitor = config.monitor(name)
    found = _settings(config, monitor)
    before = connection.scalar(select(monitors.c.settings).filter_by(id=monitor_id))
    if found == before:
        return
    connection.execute(update(monitors).filter_by(id=monitor_id).values(settings=found))
    if before is None:
        return
    edited = [key for key in found | before if found.get(key) != before.get(key)]
    # A reason that was already there belongs to an earlier edit.
    own = monitor.changed if any(key.startswith("changed.") for key in edited) else None
    signed = Signature(own.by, own.note) if own else Signature(_editor(config))
    for key in (key for key in edited if not key.startswith("changed.")):
        old, new = (str(x.get(key, "the default"))[:_LONGEST_SHOWN] for x in (before, found))
        record_decision(connection, monitor_id, "setting", f"{key} from {old} to {new}", signed)


def _settings(config: Config, monitor: Monitor) -> dict[str, Any]:
    """Only those that are given, so that a release's new defaults are nobody's edit."""
    secret: dict[str, Any] = {"source": {"url"}, "notify": True}
    document = monitor.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude=secret)
    channels = [
        f"{channel.name or 'a channel'} ({', '.join(channel.kinds) or 'all alerts'})"
        for channel in (*config.notify, *monitor.notify)
    ]
    shared = {"notify": ", ".join(channels) or "nobody", "require_notes": config.require_notes}
    found = dict(_flat(document | shared, ""))
    for key in found.keys() & {"source.file", "outcomes.file"}:
        # As the config names it, so that moving the whole folder is no edit.
        found[key] = found[key] and found[key].removeprefix(f"{config.folder}{os.sep}")
    return found


def _flat(section: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in section.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif key == "query" and value:  # Its text may hold a secret.
            yield prefix + key, f"query {hashlib.sha256(str(value).encode()).hexdigest()[:6]}"
        else:
            yield prefix + key, value


def _editor(config: Config) -> str:
    owner = ""
    with suppress(OSError, KeyError, NotImplementedError):
        owner = f", owned by {config.path.owner()}"
    return f"an edit of the config{owner}"[:100]
