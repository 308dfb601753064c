"""Keeps a store in which people have decided things, and others still wait for a decision.

Run `python -m tests.releases.decisions` with the release whose store is to be kept.
"""

import gzip
import json
import os
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from typer.testing import CliRunner

from calib_app.cli import app
from tests.pipeline import policies
from tests.releases.freeze import MONTHS, STORED_MONTHS, open_book, run_all
from tests.servers import PostgresServer, running


def monitor(outcome="claims", exposure="years", *, early=False, **settings):
    columns = {"id": "id", "time": "day", "prediction": "frequency"}
    columns |= {"outcome": outcome, "exposure": exposure}
    if early:
        columns["outcome_time"] = "known"
        settings |= {"maturity": "1 month", "early": {"pattern": [0.5, 1]}}
    usual = {"source": {"file": "rows.csv.gz"}, "family": "poisson", "period": "month"}
    return usual | {"columns": columns, "audit": False} | settings


MONITORS = {
    "motor": monitor("revised", "bad_in_february", segments=["region"]),
    "held": monitor(exposure="bad_in_may"),
    "refitted": monitor("doubled"),
    "early-accepted": monitor(exposure="bad_in_february", early=True),
    "early-held": monitor(exposure="bad_in_may", early=True),
    "backdated": monitor("backdated", early=True),
}


def rows(corrections):
    """The source after so many corrections of periods that were already counted."""
    frame = policies(range(MONTHS), rows=400)
    rng = np.random.default_rng(100)
    month = pd.to_datetime(frame.day).dt.to_period("M") + rng.integers(0, 2, len(frame))
    return frame.assign(
        known=month.astype(str) + "-28",
        doubled=rng.poisson(2.5 * frame.frequency * frame.years),
        bad_in_february=frame.years.mask(frame.day == "2020-02-03", -1),
        bad_in_may=frame.years.mask(frame.day == "2020-05-03", -1),
        revised=frame.claims + corrections * (frame.id == "0-1"),
        backdated=frame.claims + (corrections > 1) * (frame.day == "2020-03-04"),
    )


def command(book, *words):
    return CliRunner().invoke(app, [*map(str, words), "-c", str(book.path)])


def done(book, *words):
    result = command(book, *words)
    assert result.exit_code == 0, result.output
    return result.stdout


def alerts(book, name, kind):
    return json.loads(done(book, "alerts", "--monitor", name, "--kind", kind, "--json"))


def accept_all(book, names, months):
    """Until nothing is held. A bad cohort may be held once while open, and once when closed."""
    run_all(book, months)
    while [
        n for n in names if not command(book, "accept", n, "--yes", "--note", "Known").exit_code
    ]:
        run_all(book, months)


def history(book):
    for corrections in range(3):
        rows(corrections).to_csv(book.folder / "rows.csv.gz", index=False)
        accept_all(book, ["motor", "early-accepted"], STORED_MONTHS)
    [held], [drift] = alerts(book, "held", "quality"), alerts(book, "refitted", "drift")
    done(book, "alerts", "ack", held["id"], "--by", "Ada", "--note", "Asked for the exposures")
    done(book, "alerts", "resolve", drift["id"], "--by", "Ben", "--note", "A refit is under way")
    done(book, "reset", "refitted", "--yes", "--note", "Tariff of June")
    run_all(book, STORED_MONTHS)


def evidence(book):
    """For each monitor and epoch, the evidence after each closed and each calendar period."""
    names = {row.id: row.name for row in book.stored("monitors")}
    return {
        f"{names[epoch.monitor_id]} {epoch.number} {table}": {
            row.period: row.log_e for row in book.stored(table, epoch_id=epoch.id)
        }
        for epoch in book.stored("epochs")
        for table in ("periods", "early_periods")
    }


def main():
    release = Path(__file__).parent / f"{version('calibwatch')}-decisions"
    release.mkdir()
    top = {"store": "${RELEASE_STORE}", "notify": ["${RELEASE_CHANNEL}"], "monitors": MONITORS}
    (release / "calibwatch.yaml").write_text(yaml.safe_dump(top, sort_keys=False))
    rows(2).to_csv(release / "rows.csv.gz", index=False)
    # Nothing is sent, so all stays pending.
    os.environ |= {"RELEASE_CHANNEL": "json://127.0.0.1", "LOGNAME": "tester"}
    with tempfile.TemporaryDirectory() as scratch, running(PostgresServer) as server:
        book = open_book(release, Path(scratch))
        os.environ["RELEASE_STORE"] = url = server.fresh_database()
        history(book)
        program = Path(server.program).with_name("pg_dump")
        dumps = {"postgres": subprocess.check_output([program, "--inserts", "--no-owner", url])}
        os.environ["RELEASE_STORE"] = "sqlite:///calibwatch.db"
        history(book)
        with closing(sqlite3.connect(book.folder / "calibwatch.db")) as connection:
            dumps["sqlite"] = "\n".join(connection.iterdump()).encode()
        for kind, dump in dumps.items():
            (release / f"{kind}.sql.gz").write_bytes(gzip.compress(dump, mtime=0))
        expected = {"rows": {table: len(found) for table, found in book.everything().items()}}
        run_all(book, MONTHS)
        expected["waiting"] = evidence(book)
        accept_all(book, ["held", "early-held"], MONTHS)
        expected["accepted"] = evidence(book)
        (release / "continued.json").write_text(json.dumps(expected))


if __name__ == "__main__":
    main()
