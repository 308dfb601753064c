"""The flow's tasks. They take a path and names, since Prefect keeps its inputs in clear."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.events import emit_event

from calib_core.errors import CalibwatchError
from calib_monitor import run as steps
from calib_monitor.alerts import outbox
from calib_monitor.alerts.lifecycle import StoredAlert
from calib_monitor.config import Config, load_config
from calib_monitor.errors import TransientError
from calib_monitor.quality.look import Spread
from calib_monitor.secrets import presentable
from flows.workers import spreading

RETRY_SECONDS: list[float] = [1, 3, 9]


@dataclass(frozen=True)
class Run:
    config_path: str
    started: datetime
    as_of: date | None
    unattended: bool

    @property
    def config(self) -> Config:
        return load_config(self.config_path)

    def spreading(self) -> AbstractContextManager[Spread | None]:
        return spreading() if self.config.dask else nullcontext()

    def moment(self, name: str) -> datetime:
        """When the run is taken to happen. Never the future, whose outcomes are not all in."""
        if self.as_of is None:
            return self.started
        return min(self.started, self.config.monitor(name).calendar.midnight(self.as_of))


def _may_pass(task: Any, task_run: Any, state: Any) -> bool:
    return isinstance(state.result(raise_on_failure=False), TransientError)


_ONCE: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False}
_RETRIED: dict[str, Any] = _ONCE | {
    "retries": len(RETRY_SECONDS),
    "retry_delay_seconds": RETRY_SECONDS,
    "retry_condition_fn": _may_pass,
}


@contextmanager
def _without_secrets() -> Iterator[None]:
    """Prefect stores an error's message and those of its causes."""
    try:
        yield
    except Exception as error:
        raise presentable(error) from None


@task(task_run_name="{name}: evidence", **_RETRIED)
def advance(run: Run, name: str) -> dict[str, CalibwatchError]:
    with _without_secrets(), run.spreading() as spread:
        return steps.advance(run.config, name, run.moment(name), spread)


@task(task_run_name="{name}: audit", **_RETRIED)
def audit(run: Run, name: str) -> dict[str, CalibwatchError]:
    with _without_secrets(), run.spreading() as spread:
        return steps.audit_window(run.config, name, spread)


@task(task_run_name="record the run", **_ONCE)
def conclude(
    run: Run, names: list[str], errors: Mapping[str, CalibwatchError]
) -> list[steps.Outcome]:
    outcomes = []
    with _without_secrets():
        config = run.config
        for name in names:
            how = {"started": run.started, "as_of": run.moment(name), "unattended": run.unattended}
            outcomes += steps.conclude_all(config, name, errors, **how)
        for outcome in outcomes:
            get_run_logger().info("%s: %s", outcome.monitor, outcome)
    return outcomes


@task(task_run_name="deliver alerts", **_ONCE)
def deliver(run: Run, names: list[str], *, earlier: bool) -> list[str]:
    """Send what earlier runs left, or else what is new.

    Returns what is left for a later run. That fails nothing, since the outbox keeps it.
    """
    before = run.started if earlier else None
    try:
        with _without_secrets():
            outbox.announce(run.config, names, _emit)
            left = list(map(str, outbox.deliver(run.config, names, retry=earlier, before=before)))
    except CalibwatchError as error:
        left = [f"alerts were not delivered: {error}"]
    for line in left:
        get_run_logger().warning("%s", line)
    return left


def _emit(alert: StoredAlert) -> None:
    emit_event(
        event=f"calibwatch.alert.{alert.kind}",
        resource={
            "prefect.resource.id": f"calibwatch.monitor.{alert.monitor}",
            "prefect.resource.name": alert.monitor,
        },
        payload={key: getattr(alert, key) for key in ("id", "monitor", "kind", "period", "title")},
    )
