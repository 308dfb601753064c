"""Keeps a small store of this release, on SQLite and on PostgreSQL, with what must follow from it.

Run `python -m tests.releases.freeze` once, when a release changes a stored format.
"""

import gzip
import json
import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from calib_monitor.run import run_monitor
from calib_monitor.run.decisions import accept, new_epoch
from tests.pipeline import Book, after, policies
from tests.servers import PostgresServer, running

STORED_MONTHS, MONTHS = 5, 8
CONFIG = """\
store: "${RELEASE_STORE}"
notify: ["${RELEASE_CHANNEL}"]
monitors:
  motor:
    source: {file: rows.csv.gz}
    columns: {id: id, time: day, prediction: frequency, outcome: claims, exposure: years}
    family: poisson
    period: month
    segments: [region]
    audit: {splits: 10}
  cost:
    source: {file: rows.csv.gz}
    columns: {id: id, time: day, prediction: severity, outcome: paid, amount: severity}
    family: gamma
    period: month
    tolerance: 0.02
    audit: {splits: 10}
  early:
    source: {file: rows.csv.gz}
    columns:
      {id: id, time: day, prediction: frequency, challenger: doubled, outcome: claims,
       exposure: years, outcome_time: known}
    family: poisson
    period: month
    maturity: 1 month
    shock: 0.05
    overlap: 2
    early: {pattern: [0.5, 1]}
    audit: false
  group:
    source: {file: rows.csv.gz}
    each: region
    columns:
      {id: id, time: day, prediction: frequency, outcome: claims, exposure: years, version: fit}
    family: poisson
    period: month
    audit: false
  pockets:
    source: {file: rows.csv.gz}
    columns: {id: id, time: day, prediction: frequency, outcome: skewed}
    family: poisson
    period: month
    features: [region, severity]
    segments: [[region, fit], severity]
    audit: false
  capped:
    source: {file: rows.csv.gz}
    columns: {id: id, time: day, prediction: severity, outcome: paid, outcome_time: known}
    family: gamma
    period: month
    maturity: 1 month
    cap: 20000
    early: true
    audit: false
"""


def rows():
    """Drift on both sides of the last stored month, and a month with too many bad rows."""
    frame = pd.concat(
        [policies(range(2), rows=100), policies(range(2, MONTHS), rows=100, factor=2)]
    )
    rng = np.random.default_rng(0)
    frame["severity"] = rng.integers(1000, 5000, len(frame))
    rise = np.where(frame.day >= "2020-06", 1.8, 1)
    frame["paid"] = np.ceil(rng.gamma(2, frame.severity * rise / 2))
    frame.loc[frame.day == "2020-02-03", "years"] = -1
    month = pd.to_datetime(frame.day).dt.to_period("M") + rng.integers(0, 2, len(frame))
    frame["fit"] = np.where(frame.day < "2020-04-15", "first", "second")
    frame["skewed"] = rng.poisson(frame.frequency * np.where(frame.region == "north", 1.9, 0.1))
    return frame.assign(doubled=2 * frame.frequency, known=month.astype(str) + "-28")


def open_book(release, folder):
    book = Book(folder)
    for name in ("calibwatch.yaml", "rows.csv.gz"):
        shutil.copy(release / name, folder)
    return book


def run_all(book, months):
    for name in book.config.monitors:
        run_monitor(book.config, name, after(months))


def evidence(book):
    return {
        "periods": [(row.period, row.log_e, row.log_e_ehl) for row in book.stored("periods")],
        "segments": [(row.level, row.log_e) for row in book.stored("segments")],
        "alerts": [(row.kind, row.period, row.state) for row in book.stored("alerts")],
        "early": [(row.period, row.log_e) for row in book.stored("early_periods")],
        "comparisons": [(row.period, row.log_e) for row in book.stored("comparisons")],
        "pockets": [(row.period, row.log_e) for row in book.stored("pocket_searches")],
        "intervals": [(row.ae_low, row.ae_high) for row in book.stored("periods")],
    }


def history(book):
    run_all(book, STORED_MONTHS)
    decided = {"by": "tester", "note": "known", "confirm": lambda plan: None}
    for name in ("motor", "early", "group/north"):
        accept(book.config, name, skip=False, **decided)
    new_epoch(book.config, "cost", "rebuild", **decided)
    run_all(book, STORED_MONTHS)


def main():
    release = Path(__file__).parent / version("calibwatch")
    release.mkdir()
    (release / "calibwatch.yaml").write_text(CONFIG)
    rows().to_csv(release / "rows.csv.gz", index=False)
    os.environ["RELEASE_CHANNEL"] = "json://127.0.0.1"  # Nothing is sent, so all stays pending.
    with tempfile.TemporaryDirectory() as scratch, running(PostgresServer) as server:
        book = open_book(release, Path(scratch))
        os.environ["RELEASE_STORE"] = url = server.fresh_database()
        history(book)
        program = Path(server.program).with_name("pg_dump")
        dump = subprocess.check_output([program, "--inserts", "--no-owner", url])
        (release / "postgres.sql.gz").write_bytes(gzip.compress(dump, mtime=0))

        os.environ["RELEASE_STORE"] = "sqlite:///calibwatch.db"
        history(book)
        with closing(sqlite3.connect(book.folder / "calibwatch.db")) as connection:
            dump = "\n".join(connection.iterdump()).encode()
        (release / "sqlite.sql.gz").write_bytes(gzip.compress(dump, mtime=0))
        counts = {table: len(found) for table, found in book.everything().items()}
        run_all(book, MONTHS)
        (release / "expected.json").write_text(json.dumps({"rows": counts, **evidence(book)}))


if __name__ == "__main__":
    main()
