"""Running one task for each monitor, in threads or on a Dask cluster."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from prefect import Task
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from calib_core.errors import CalibwatchError
from calib_monitor.config import Config
from calib_monitor.errors import ConfigError, OperationalError, missing_extra
from calib_monitor.secrets import presentable
from calib_monitor.store import store_url
from flows.tasks import Run

#: Each monitor under way holds a block of rows in memory.
MOST_THREADS = 4
#: How long an alert waits for the audits, to share a message with them.
SLOW_SECONDS: float = 300
#: How long a cluster may be without any worker, as while it restarts one.
DESERTED_SECONDS: float = 120


def task_runner(config: Config) -> TaskRunner[Any]:
    if config.dask is None:
        return ThreadPoolTaskRunner(max_workers=min(os.cpu_count() or 1, MOST_THREADS))
    if not find_spec("prefect_dask"):
        raise missing_extra("dask", "dask")
    if store_url(config).get_backend_name() != "postgresql":
        raise ConfigError("dask: workers cannot share a SQLite file; use a PostgreSQL store")
    from prefect_dask import DaskTaskRunner

    runner: TaskRunner[Any] = DaskTaskRunner(address=config.dask.reveal("dask"))
    return runner


def fan_out(
    runner: TaskRunner[Any],
    task: Task[..., dict[str, CalibwatchError]],
    run: Run,
    names: Sequence[str],
    if_slow: Callable[[], object] | None = None,
) -> dict[str, CalibwatchError]:
    """Returns the error of each monitor, group or member that failed. None stops another.

    `if_slow` is called once, if the tasks are still under way after SLOW_SECONDS.
    """
    try:
        futures: dict[str, Any] = {
            name: runner.submit(task, {"run": run, "name": name}) for name in names
        }
    except OSError as error:  # The scheduler is out of reach.
        return dict.fromkeys(names, presentable(error))
    slow_at, staffed_at = time.monotonic() + SLOW_SECONDS, time.monotonic()
    client = getattr(runner, "client", None)
    for future in futures.values():
        while not future.wrapped_future.done():
            future.wait(timeout=1)
            if if_slow and time.monotonic() >= slow_at:
                if_slow()
                if_slow = None
            if client is None or client.nthreads():
                staffed_at = time.monotonic()
            elif time.monotonic() - staffed_at > DESERTED_SECONDS:
                left = {key: x for key, x in futures.items() if not x.wrapped_future.done()}
                client.cancel([x.wrapped_future for x in left.values()])
                cause = f"dask: the cluster has had no worker for {DESERTED_SECONDS:g} seconds"
                done = {key: x for key, x in futures.items() if key not in left}
                return _errors(done) | dict.fromkeys(left, OperationalError(cause))
    return _errors(futures)


def _errors(futures: Mapping[str, Any]) -> dict[str, CalibwatchError]:
    errors: dict[str, CalibwatchError] = {}
    for name, future in futures.items():
        try:
            errors |= future.result() or {}
        except Exception as error:
            errors[name] = presentable(error)
    return errors
