"""Starting real processes from tests, and waiting for what they do."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

BIN = Path(sys.executable).parent
PATIENCE = 300


def environment(**extra):
    """As a user's shell would be: nothing in it quiets Prefect."""
    kept = {key: value for key, value in os.environ.items() if "PREFECT_LOGGING" not in key}
    return kept | {key: str(value) for key, value in extra.items()}


def command(program, *arguments, cwd=None, timeout=PATIENCE, **extra):
    return subprocess.run(
        [BIN / program, *map(str, arguments)],
        cwd=cwd,
        env=environment(**extra),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )


@contextmanager
def background(program, *arguments, log, cwd=None, **extra):
    """A process that writes to the file `log`, and is killed with its children at the end."""
    with log.open("w") as output:
        process = psutil.Popen(
            [BIN / program, *map(str, arguments)],
            cwd=cwd,
            env=environment(**extra),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def listening(process):
    """The addresses on which it listens. It may end at any moment."""
    with suppress(psutil.NoSuchProcess):
        links = process.net_connections()
        return {link.laddr.ip for link in links if link.status == psutil.CONN_LISTEN}
    return set()


def survivors(processes):
    return [p for p in processes if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "what the test waited for never happened"
        time.sleep(0.1)
    return found
