"""CPU time and peak memory of the audit of twelve large months, read from a folder of Parquet.

python -m benchmarks.large_audit [ROWS] [OTHER_CHECKOUT]

Each checkout first counts the months. The audit then has a process of its own. It needs Linux.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.measuring import print_table

HERE = Path(__file__).parents[1]
#: Run in a checkout, which then comes first on the path.
STEP = """
import re, sys, time
from datetime import UTC, datetime
from calib_monitor.config import load_config
from calib_monitor.run import advance, audit_window
from calib_monitor.store import open_store
config, start = load_config(sys.argv[1]), time.process_time()
if sys.argv[2] == "count":
    advance(config, "book", datetime(2021, 1, 2, tzinfo=UTC))
else:
    audit_window(config, "book")
    peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
    with open_store(config, create=False) as store, store.reading() as connection:
        found = connection.exec_driver_sql('SELECT "rows", log_e FROM audits').one()
    print(time.process_time() - start, peak, *found)
"""


def write_book(folder, rows):
    """Claims run 1% above their predictions."""
    folder.mkdir()
    rng, size = np.random.default_rng(0), rows // 12
    for month in range(1, 13):
        prediction, years = rng.lognormal(-2.5, 0.5, size), rng.uniform(0.5, 1, size)
        frame = {
            "id": month * size + np.arange(size),
            "time": pd.Timestamp(2020, month, 15),
            "prediction": prediction,
            "exposure": years,
            "outcome": rng.poisson(1.01 * prediction * years),
        }
        pd.DataFrame(frame).to_parquet(folder / f"{month}.parquet")
    return folder


def measure(checkout, book):
    """CPU seconds, peak megabytes, the rows audited, and the log of the evidence."""
    columns = {name: name for name in ("id", "time", "prediction", "outcome", "exposure")}
    monitor = {"source": {"file": str(book)}, "columns": columns}
    monitor |= {"family": "poisson", "period": "month"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "calibwatch.yaml")
        path.write_text(yaml.safe_dump({"monitors": {"book": monitor}}))
        for step in ("count", "audit"):
            output = subprocess.check_output([sys.executable, "-c", STEP, path, step], cwd=checkout)
    return tuple(map(float, output.split()))


def main(rows=12_000_000, *others):
    with tempfile.TemporaryDirectory() as folder:
        book = write_book(Path(folder, "book"), int(rows))
        found = {checkout: measure(checkout, book) for checkout in (HERE, *others)}
    print_table(
        ["Checkout", "CPU, s", "Peak, MB", "Rows", "Log evidence"],
        ((str(name), *(f"{x:,.1f}" for x in figures)) for name, figures in found.items()),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
