"""The monitors as Prometheus gauges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import GaugeMetricFamily

from calib_app.dashboard.site import CurrentSite
from calib_monitor.notices import State
from calib_monitor.queries.alerts import AlertTally, tally_alerts
from calib_monitor.queries.status import Status, overview

router = APIRouter()

#: One value a monitor: the name, its help, and the value, which None leaves out.
_GAUGES: list[tuple[str, str, Callable[[Status], float | None]]] = [
    ("log_e", "Natural log of the evidence; 1e9 stands for infinity.", lambda one: one.log_e),
    ("log_threshold", "The log evidence that raises an alert.", lambda one: one.log_threshold),
    ("drift", "1 while a drift alert is unresolved.", lambda one: one.holds(State.DRIFT)),
    ("pocket", "1 while a pocket alert is unresolved.", lambda one: one.holds(State.POCKET)),
    ("early", "1 while an early warning is unresolved.", lambda one: one.holds(State.EARLY)),
    (
        "early_log_e",
        "Natural log of the early evidence.",
        lambda one: one.early.log_e if one.early else None,
    ),
    ("held", "1 while a period is held.", lambda one: one.holds(State.HELD)),
    ("failed", "1 if the last run failed.", lambda one: one.holds(State.FAILED)),
    ("overdue", "1 while a scheduled run is missing.", lambda one: one.overdue),
    ("periods", "Periods in the current epoch.", lambda one: one.periods),
    ("rows", "Rows in the current epoch.", lambda one: one.rows),
    ("actual", "Total outcome in the current epoch.", lambda one: one.actual),
    ("expected", "Total prediction in the current epoch.", lambda one: one.expected),
    (
        "last_run_timestamp_seconds",
        "When the last run ended.",
        lambda one: one.last_run_at.timestamp() if one.last_run_at else None,
    ),
]


@dataclass(frozen=True)
class _Snapshot:
    statuses: list[Status]
    tallies: list[AlertTally]

    def collect(self) -> Iterator[GaugeMetricFamily]:
        for name, explanation, value_of in _GAUGES:
            gauge = _gauge(name, explanation)
            for status in self.statuses:
                if (value := value_of(status)) is not None:
                    gauge.add_metric([status.name], float(value))
            yield gauge
        unresolved = _gauge("alerts", "Unresolved alerts.", "kind", "state")
        undelivered = _gauge("alerts_undelivered", "Those that a channel lacks.", "kind", "state")
        for tally in self.tallies:
            unresolved.add_metric([tally.monitor, tally.kind, tally.state], tally.alerts)
            undelivered.add_metric([tally.monitor, tally.kind, tally.state], tally.undelivered)
        yield from (unresolved, undelivered)


@router.get("/metrics", include_in_schema=False)
def metrics(site: CurrentSite) -> Response:
    with site.reading() as connection:
        snapshot = _Snapshot(overview(connection, site.config), tally_alerts(connection))
    return Response(generate_latest(snapshot), media_type=CONTENT_TYPE_PLAIN_0_0_4)


def _gauge(name: str, explanation: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"calibwatch_{name}", explanation, labels=["monitor", *labels])
