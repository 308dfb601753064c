"""Which versions of a model are live."""

from collections.abc import Mapping
from datetime import date
from enum import StrEnum

from calib_monitor.periods import Period
from calib_monitor.totals import Totals


class Role(StrEnum):
    """Of an epoch's model."""

    #: The live one with the most rows, by which the monitor is shown.
    LEAD = "lead"
    LIVE = "live"
    RETIRED = "retired"


def version_roles(
    rows: Mapping[str | None, Mapping[Period, Totals]],
    today: Period,
    retired_from: date | None = None,
) -> dict[str | None, Role]:
    """Those with rows in the latest period are live. While that runs, the one before counts too."""
    rows = {version: totals for version, totals in rows.items() if totals}
    latest = max((p for totals in rows.values() for p in totals if p <= today), default=None)
    if latest is None or (retired_from and latest.start < retired_from):
        return dict.fromkeys(rows, Role.RETIRED)
    recent = [latest, *[latest.shifted(-1)] * (latest == today)]
    sizes = {x: [own.get(period, Totals()).rows for period in recent] for x, own in rows.items()}
    lead = max(sizes, key=lambda version: (sizes[version], min(rows[version])))
    return {x: Role.LIVE if any(sizes[x]) else Role.RETIRED for x in rows} | {lead: Role.LEAD}
