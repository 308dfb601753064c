"""The process that starts a config's scheduled runs, and follows its edits.

Run as `python -m flows.serving CONFIG`, with PREFECT_API_URL set.
"""

import asyncio
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client
from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner

from calib_core.errors import CalibwatchError
from calib_monitor.alerts.outbox import deliver
from calib_monitor.config import Config, load_config
from calib_monitor.errors import ConfigError, OperationalError
from calib_monitor.numbers import counted
from calib_monitor.periods import now
from calib_monitor.queries.status import overview
from calib_monitor.run import conclude_all
from calib_monitor.store import open_store
from flows.catalog import Catalog
from flows.deployments import deployments_of
from flows.monitoring import watch

READY = "The deployments are served."
#: Begins a line that is meant for the user.
NEWS = "calibwatch: "
#: Each run is a process of several hundred megabytes.
RUNS_AT_ONCE = 2
LOOK_SECONDS = 2
#: The server marks all newly polled deployments in one transaction, which locks its SQLite file.
POLLED_AT_ONCE = 20


class _Written(RunnerDeployment):
    """A deployment that is on the server already, for the runner to poll."""

    id: UUID

    async def aapply(self, *_: Any, **__: Any) -> UUID:
        return self.id


async def serve(path: Path) -> None:
    runner = Runner(name="calibwatch", limit=RUNS_AT_ONCE, pause_on_shutdown=False)
    stamp, config = _stamp(path), load_config(path)
    async with get_client() as client:
        catalog = Catalog(client, config.path)
        await catalog.adopt(deployments_of(config))
        try:
            await catalog.write(deployments_of(config))
            if runs := await catalog.catch_up(_behind(config)):
                _tell(f"A scheduled time was missed; catching up with {counted(runs, 'run')}.")
            polled: set[UUID] = set()
            await _poll_more(catalog, runner, polled)
            print(READY, flush=True)
            async with asyncio.TaskGroup() as group:
                following = group.create_task(_follow(path, stamp, catalog, runner, polled))
                await runner.start()
                following.cancel()
        finally:
            with suppress(httpx.HTTPError):
                await catalog.pause()


async def _poll_more(catalog: Catalog, runner: Runner, polled: set[UUID]) -> None:
    """Give the runner the scheduled deployments, and some more of the others."""
    new = [name for name, known in catalog.ids.items() if known not in polled]
    for name in {*new[:POLLED_AT_ONCE], *(one.name for one in catalog.scheduled)}:
        polled.add(known := catalog.ids[name])
        await runner.aadd_deployment(_Written(id=known, name=name, flow_name=watch.name))


async def _follow(
    path: Path, served: object, catalog: Catalog, runner: Runner, polled: set[UUID]
) -> None:
    seen = served
    while True:
        await asyncio.sleep(LOOK_SECONDS)
        # A server that stays away ends the runner, and with it this process.
        with suppress(httpx.HTTPError):
            await catalog.trim()
            for run in await catalog.new_crashes():
                await asyncio.to_thread(_report_crash, path, run)
            before, seen = seen, _stamp(path)
            # A file that is still changing may be half written.
            if seen == before != served:
                await _reload(path, catalog)
                served = seen
        await _poll_more(catalog, runner, polled)


async def _reload(path: Path, catalog: Catalog) -> None:
    try:
        config = await asyncio.to_thread(load_config, path)
    except ConfigError as error:
        _tell(f"Runs fail until the config is corrected: {error}")
    else:
        await catalog.write(deployments_of(config))
        _tell(f"The config has changed; now serving {counted(len(config.monitors), 'monitor')}.")


def _report_crash(path: Path, run: Any) -> None:
    error = OperationalError(
        f"its process crashed, perhaps for lack of memory; see the run {run.name} in Prefect"
    )
    _tell(f"A run has crashed: {run.name}.")
    with suppress(CalibwatchError):  # A broken config has been told already.
        config = load_config(path)
        given = run.parameters.get("names") or config.monitors
        names = [name for name in given if config.knows(name)]
        for name in names:
            conclude_all(config, name, {name: error}, started=now(), as_of=now(), unattended=True)
        deliver(config, names)


def _behind(config: Config) -> set[str]:
    """The monitors that have not run since their last scheduled time."""
    try:
        with open_store(config, create=False) as store, store.reading() as connection:
            statuses = overview(connection, config)
    except CalibwatchError:
        # A run then tells the channels what is wrong.
        return set(config.monitors)
    behind = (one.name for one in statuses if one.due_at and one.due_at <= now())
    return {config.group_of(name) or name for name in behind}


def _stamp(path: Path) -> object:
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size, status.st_ino
    return None


def _tell(news: str) -> None:
    print(NEWS + " ".join(news.split()), flush=True)


if __name__ == "__main__":
    asyncio.run(serve(Path(sys.argv[1])))
