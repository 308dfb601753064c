"""What `calibwatch up` keeps running: Prefect's server, the schedules and the dashboard."""

import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from prefect.settings import get_current_settings

from calib_app.service.children import Child
from calib_app.service.ports import free_port, is_listening
from calib_app.terminal import note, say
from calib_monitor.alerts.channels import channels_for
from calib_monitor.config import Config
from calib_monitor.errors import OperationalError
from calib_monitor.store import open_store
from flows.deployments import by_schedule
from flows.server import configured_server, require_server
from flows.serving import NEWS, READY

LOOPBACK = "127.0.0.1"
START_SECONDS = 300
POLL_SECONDS = 0.25
NAMES_SHOWN = 5


class _StoppedError(Exception):
    """A signal asked for the end."""


class Services:
    def __init__(self, config: Config, folder: Path, stack: ExitStack) -> None:
        self.config, self.stack = config, stack
        # Children start here, because a `flows` folder of the user's would shadow ours.
        self.folder = folder
        self.environment = dict(os.environ)
        self.children: list[Child] = []
        self.stopping = threading.Event()

    def start(self, title: str, *arguments: str) -> Child:
        child = Child(title, arguments, self.folder, self.environment)
        self.children.append(child)
        self.stack.callback(child.stop)
        return child

    def wait_until(self, ready: Callable[[], bool], seconds: float = START_SECONDS) -> None:
        deadline = time.monotonic() + seconds
        while not ready():
            if self.stopping.is_set():
                raise _StoppedError
            for child in self.children:
                child.require_alive()
            if time.monotonic() > deadline:
                raise OperationalError(f"{self.children[-1].title} did not start in {seconds} s")
            time.sleep(POLL_SECONDS)

    def start_prefect(self, port: int) -> str:
        address = f"http://{LOOPBACK}:{port}"
        self.environment["PREFECT_API_URL"] = f"{address}/api"
        self.environment.setdefault(
            "PREFECT_SERVER_UI_STATIC_DIRECTORY", str(self.folder / f"ui-{port}")
        )
        self.environment.setdefault("PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED", "events,flow_runs")
        self.environment.setdefault("PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT", "false")
        arguments = ("prefect", "server", "start", "--host", LOOPBACK, "--port", str(port))
        self.start("Prefect's server", *arguments)
        self.wait_until(lambda: is_listening(LOOPBACK, port))
        return address

    def start_dashboard(self, host: str, port: int) -> str:
        place = ("-c", str(self.config.path), "--host", host, "--port", str(port))
        self.start("The dashboard", "calib_app", "dashboard", *place)
        self.wait_until(lambda: is_listening(host, port))
        return self.config.dashboard.model_copy(update={"host": host, "port": port}).address

    def start_schedules(self) -> None:
        child = self.start("The scheduler", "flows.serving", str(self.config.path))
        ready = threading.Event()

        def listen(line: str) -> None:
            if line == READY:
                ready.set()
            elif line.startswith(NEWS):
                note(line.removeprefix(NEWS))

        child.listener = listen
        self.wait_until(ready.is_set, START_SECONDS + len(self.config.monitors))


def keep_up(config: Config, *, host: str | None, port: int | None, prefect_port: int) -> None:
    """Run until SIGINT or SIGTERM, or until a child dies, and leave no process behind."""
    # Not a temporary folder, since systems clear those while a service sleeps.
    folder = get_current_settings().home / "calibwatch"
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        services = Services(config, folder, stack)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: services.stopping.set())
        try:
            _start_all(services, host or config.dashboard.host, port, prefect_port)
            services.wait_until(lambda: False, float("inf"))
        except _StoppedError:
            note("Stopping ...")


def _start_all(services: Services, host: str, port: int | None, prefect_port: int) -> None:
    config = services.config
    for name in config.monitors:
        channels_for(config, name)
    port = free_port(host, config.dashboard.port if port is None else port)
    if prefect := configured_server():
        require_server()
    else:
        prefect_port = free_port(LOOPBACK, prefect_port, "--prefect-port")
    with open_store(config):
        note("Starting ...")
    # The dashboard is first, since it is quick to refuse a wrong setting.
    dashboard = services.start_dashboard(host, port)
    prefect = prefect or services.start_prefect(prefect_port)
    services.start_schedules()
    say(f"Dashboard: {dashboard}")
    say(f"Prefect:   {prefect}")
    for schedule, names in by_schedule(config).items():
        more = f" and {len(names) - NAMES_SHOWN:,} more" if len(names) > NAMES_SHOWN else ""
        when = "{} ({})".format(*schedule) if schedule else "no schedule; only when asked"
        say(f"  {', '.join(names[:NAMES_SHOWN])}{more}: {when}")
    say("Running until Ctrl-C.")
