"""`plan`'s medians for the drifts of `delay` and `early_warning`, and its time on a large book."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import books
from benchmarks.books import LOANS, MOTOR, SEVERITY
from benchmarks.delay import DRIFTS
from benchmarks.developing_books import USUAL
from benchmarks.measuring import print_table, seconds
from calib_app.commands.settings import describe_file
from calib_core.sequential.envelope import Envelope
from calib_monitor.config import Model
from calib_monitor.planning.plan import Planner, make_plan
from calib_monitor.planning.volumes import of_file


class Change:
    """Any true mean, in the place of one of `plan`'s own drifts."""

    def __init__(self, mean):
        self.of = lambda cells: mean(cells.prediction)


def volumes(book, folder, rows=None, **timing):
    """A year of the book, as `plan FILE` reads it."""
    year = book.but("", rows=rows or 12 * book.rows).period(np.random.default_rng(0))
    columns = {"prediction": year.prediction, "outcome": year.outcome}
    pd.DataFrame(columns).to_csv(path := Path(folder) / "book.csv", index=False)
    model = Model(family=book.family, dispersion=None if book.estimated else book.told)
    return of_file(describe_file(path, model, {"prediction": "prediction"}, {}, **timing))


def medians(book, folder):
    planner = Planner(volumes(book, folder))
    return [
        planner.closed_delay(Change(mean), "new").median for mean in DRIFTS[book.family].values()
    ]


def early_medians(folder):
    found = volumes(MOTOR, folder, maturity="15 months")
    planner = Planner(replace(found, envelope=Envelope.around(USUAL, 0.5)))
    return [
        (planner.early_delay(drift, scope).median, planner.closed_delay(drift, scope).median)
        for scope in ("open", "new")
        for drift in map(planner.level, (0.1, 0.25))
    ]


def main():
    estimated = SEVERITY.but("Severity: gamma, φ estimated", estimated=True)
    with tempfile.TemporaryDirectory() as folder, np.errstate(all="ignore"):
        lines = [[book.name, medians(book, folder)] for book in (MOTOR, LOANS, SEVERITY, estimated)]
        print_table(
            ["Book", "Medians"],
            [*lines, ["Early warning, and closed periods", early_medians(folder)]],
        )
        print_table(
            ["A million rows a year, by", "s"],
            (
                [timing["period"], f"{seconds(work, 1):.0f}"]
                for timing in (
                    {"period": "month", "maturity": "15 months"},
                    {"period": "week", "maturity": "15 months"},
                    {"period": "day", "maturity": "30 days"},
                )
                for work in [lambda t=timing: make_plan(volumes(books.MOTOR, folder, 10**6, **t))]
            ),
        )


if __name__ == "__main__":
    main()
