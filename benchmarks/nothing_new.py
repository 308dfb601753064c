"""CPU time of a `calibwatch run` that finds nothing new in a folder of twelve monthly files.

python -m benchmarks.nothing_new [ROWS] [parquet|csv]

The same run on 100,000 rows is the yardstick. The audit has its default settings.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import yaml

from benchmarks.large_audit import write_book
from benchmarks.measuring import print_table, seconds
from calib_monitor.config import load_config
from calib_monitor.sources.file_cache import SETTLING_SECONDS
from calib_monitor.store import open_store


def children_time():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(folder, rows, kind="parquet", repeats=3):
    """CPU seconds of the first run and of a later one, and the rows that were counted."""
    book = write_book(folder / "book", rows)
    for file in [*book.iterdir()] if kind == "csv" else ():
        pd.read_parquet(file).to_csv(file.with_suffix(".csv"), index=False)
        file.unlink()
    time.sleep(SETTLING_SECONDS)
    columns = {name: name for name in ("id", "time", "prediction", "outcome", "exposure")}
    monitor = {"source": {"file": "book"}, "columns": columns, "family": "poisson"}
    path = folder / "calibwatch.yaml"
    path.write_text(yaml.safe_dump({"monitors": {"book": monitor | {"period": "month"}}}))
    settings = {name: str(folder / name) for name in ("PREFECT_HOME", "XDG_CACHE_HOME")}
    settings = os.environ | settings | {"PREFECT_API_URL": ""}

    def run():
        command = [Path(sys.executable).with_name("calibwatch"), "run", "-c", path]
        subprocess.run(command, env=settings, capture_output=True, check=False)  # It may alert.

    first, later = seconds(run, 1, children_time), seconds(run, repeats, children_time)
    with open_store(load_config(path), create=False) as store, store.reading() as connection:
        return first, later, connection.exec_driver_sql('SELECT SUM("rows") FROM periods').scalar()


def main(rows=14_000_000, kind="parquet"):
    found = []
    for size in (100_000, int(rows)):
        with tempfile.TemporaryDirectory() as folder:
            found.append(measure(Path(folder), size, kind))
    print_table(
        ["Rows", "First run, s", "Nothing new, s", "Ratio (target 1.3)"],
        (
            (f"{counted:,}", f"{first:.1f}", f"{later:.2f}", f"{later / found[0][1]:.2f}")
            for first, later, counted in found
        ),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
