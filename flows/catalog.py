"""Keeping a config's deployments on Prefect's server, with no backlog of scheduled runs."""

from collections.abc import Awaitable, Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from uuid import UUID

from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled

from calib_monitor.periods import now
from flows.deployments import Deployment
from flows.monitoring import watch

T = TypeVar("T")

TAG, CATCH_UP = "calibwatch", "catch-up"
ENTRYPOINT = "flows.monitoring.watch"


class Catalog:
    """It writes only what has changed, since there may be thousands."""

    def __init__(self, client: PrefectClient, config_path: Path) -> None:
        self._client, self._path = client, str(config_path)
        self._schema = watch.parameters.model_dump_for_openapi()
        self._written: dict[str, Deployment] = {}
        self.ids: dict[str, UUID] = {}
        self._began, self._crashes_seen = now(), set[UUID]()

    @property
    def scheduled(self) -> list[Deployment]:
        return [one for one in self._written.values() if one.schedule]

    async def adopt(self, wanted: dict[str, Deployment]) -> None:
        """Take over what an earlier start with this config has left on the server."""
        ours = DeploymentFilter.model_validate({"tags": {"all_": [TAG]}})
        for found in await _every(self._client.read_deployments, deployment_filter=ours):
            if found.entrypoint == ENTRYPOINT and found.parameters.get("config_path") == self._path:
                self.ids[found.name] = found.id
                one = wanted.get(found.name)
                idle = one and not (one.schedule or found.schedules or found.paused)
                current = found.parameter_openapi_schema == self._schema
                if one and idle and current and found.parameters == self._parameters(one):
                    self._written[one.name] = one

    async def write(self, wanted: dict[str, Deployment]) -> None:
        flow_id = await self._client.create_flow_from_name(watch.name)
        for name, one in wanted.items():
            if self._written.get(name) != one:
                self.ids[name] = await self._create(flow_id, one)
                self._written[name] = one
        for name in self.ids.keys() - wanted.keys():
            with suppress(ObjectNotFound):
                await self._client.delete_deployment(self.ids[name])
            del self.ids[name]
            self._written.pop(name, None)

    async def pause(self) -> None:
        for one in self.scheduled:
            with suppress(ObjectNotFound):
                await self._client.pause_deployment(self.ids[one.name])

    async def catch_up(self, behind: Collection[str]) -> int:
        """Replace all missed runs by one for each deployment that has a monitor behind."""
        await self._skip(await self._late(self.ids.values()))
        due = [one for one in self.scheduled if any(name in behind for name in one.monitors)]
        for one in due:
            await self._client.create_flow_run_from_deployment(self.ids[one.name], tags=[CATCH_UP])
        return len(due)

    async def trim(self) -> None:
        """A run counts all that is due when it starts, so only the first in line is needed."""
        late = await self._late(self.ids[one.name] for one in self.scheduled)
        first = {run.deployment_id: run.id for run in reversed(late)}
        await self._skip(run for run in late if run.id != first[run.deployment_id])

    async def new_crashes(self) -> list[Any]:
        """The runs since this start whose process died, and so could not report it. Each once."""
        crashed = {
            "tags": {"all_": [TAG]},
            "state": {"type": {"any_": ["CRASHED"]}},
            "expected_start_time": {"after_": self._began},
        }
        among = FlowRunFilter.model_validate(crashed)
        runs = await _every(self._client.read_flow_runs, flow_run_filter=among)
        seen, self._crashes_seen = self._crashes_seen, {run.id for run in runs}
        return [x for x in runs if x.id not in seen and x.deployment_id in self.ids.values()]

    async def _late(self, ids: Iterable[UUID]) -> list[Any]:
        """The runs whose time has come, oldest first, but for those that someone has asked for."""
        if not (among := list(ids)):
            return []
        waiting = {
            "deployment_id": {"any_": among},
            "state": {"type": {"any_": ["SCHEDULED"]}},
            "expected_start_time": {"before_": now()},
        }
        runs = await _every(
            self._client.read_flow_runs,
            flow_run_filter=FlowRunFilter.model_validate(waiting),
            sort=FlowRunSort.EXPECTED_START_TIME_ASC,
        )
        return [run for run in runs if run.auto_scheduled or CATCH_UP in run.tags]

    async def _skip(self, runs: Iterable[Any]) -> None:
        for run in runs:
            state: Any = Cancelled(name="Skipped", message="An earlier run covers this one.")
            with suppress(ObjectNotFound):
                await self._client.set_flow_run_state(run.id, state)

    def _parameters(self, one: Deployment) -> dict[str, Any]:
        shared = {"skip_unknown": True} if one.shared else {}
        return {"config_path": self._path, "names": list(one.monitors), **shared}

    async def _create(self, flow_id: UUID, one: Deployment) -> UUID:
        crons = (
            [CronSchedule(cron=one.schedule[0], timezone=one.schedule[1])] if one.schedule else []
        )
        return await self._client.create_deployment(
            flow_id,
            one.name,
            schedules=[DeploymentScheduleCreate(schedule=cron) for cron in crons],
            paused=False,
            parameters=self._parameters(one),
            parameter_openapi_schema=self._schema,
            enforce_parameter_schema=True,
            description=watch.description,
            tags=[TAG],
            entrypoint=ENTRYPOINT,
            path=".",
        )


async def _every(read: Callable[..., Awaitable[list[T]]], **query: Any) -> list[T]:
    """The server gives a page at a time."""
    found: list[T] = []
    while page := await read(**query, offset=len(found)):
        found += page
    return found
