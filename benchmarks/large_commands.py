"""Peak memory of the other commands on three large months, against that of counting them.

python -m benchmarks.large_commands [ROWS_A_MONTH]

Each runs on the book of `large_book` as Parquet. The memory is that of the command's own process,
without Prefect's temporary server.
"""

import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.large_book import write_book
from benchmarks.measuring import print_table

FILE = "accounts.parquet --family bernoulli --prediction pd --outcome defaulted"
COMMANDS = {
    "run": "run",
    "validate": "validate",
    "plan NAME": "plan pd",
    "ecb NAME": "ecb pd",
    "recalibrate --monitor": "recalibrate --monitor pd --since 2024-01",
    "init": "init accounts.parquet -c guessed.yaml",
    "check": f"check {FILE} --time month --id account",
    "plan FILE": f"plan {FILE} --time month",
    "ecb FILE": f"ecb {FILE} --time month --id account",
    "recalibrate FILE": f"recalibrate {FILE} --apply corrected.parquet",
}
#: No evidence, and the evidence that a right model gives now and then.
DONE = (0, 3)


def measure(folder, arguments):
    """CPU-seconds, and peak gigabytes."""
    settings = os.environ | {"PREFECT_HOME": str(folder / "prefect"), "PREFECT_API_URL": ""}
    command = [Path(sys.executable).with_name("calibwatch"), *arguments.split()]
    before, peak = os.times(), 0
    with (path := folder / "command.log").open("w") as log:
        process = psutil.Popen(command, cwd=folder, env=settings, stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
    if process.returncode not in DONE:
        raise SystemExit(f"calibwatch {arguments} failed:\n{path.read_text()}")
    return sum(os.times()[2:4]) - sum(before[2:4]), peak / 1e9


def lines(folder):
    counting = None
    for name, arguments in COMMANDS.items():
        seconds, peak = measure(folder, arguments)
        counting = counting or peak
        yield f"`{name}`", f"{seconds:.0f}", f"{peak:.2f}", f"{peak / counting:.2f}"


def main(rows=30_000_000):
    with tempfile.TemporaryDirectory() as folder:
        path = write_book(Path(folder, "book"), "parquet", int(rows))
        print_table(["Command", "CPU-seconds", "GB (target 2)", "Of `run`"], lines(path.parent))


if __name__ == "__main__":
    main(*sys.argv[1:])
