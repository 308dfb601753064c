"""One deployment for each monitor, and the process that starts their runs.

Run as `python -m flows.serving CONFIG`, with PREFECT_API_URL set.
"""

import asyncio
import hashlib
import re
import sys
from typing import Any

from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from calib_monitor.config import Config, load_config
from flows.monitoring import watch

READY = "The deployments are served."
#: Each run is a process of several hundred megabytes.
RUNS_AT_ONCE = 2


def deployment_name(monitor: str) -> str:
    """The monitor's name, less what Prefect refuses, and still unlike any other's."""
    allowed = re.sub(r"[/%&<>]|\.(?=py$)", "-", monitor)
    suffix = hashlib.sha256(monitor.encode()).hexdigest()[:6]
    return monitor if allowed == monitor else f"{allowed}-{suffix}"


async def serve(config: Config) -> None:
    runner = Runner(name="calibwatch", limit=RUNS_AT_ONCE)
    for name, monitor in config.monitors.items():
        deployment: Any = await watch.ato_deployment(
            name=deployment_name(name),
            schedule=Cron(monitor.schedule, timezone=monitor.timezone)
            if monitor.schedule
            else None,
            paused=False,
            parameters={"config_path": str(config.path), "names": [name]},
            tags=["calibwatch"],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        await runner.aadd_deployment(deployment)
    print(READY, flush=True)
    await runner.start()


if __name__ == "__main__":
    asyncio.run(serve(load_config(sys.argv[1])))
