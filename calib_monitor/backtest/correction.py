"""A correction as it is given out: in words, as a mapping, and beside a file's own rows."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from calib_core import Recalibration
from calib_core.arrays import REAL, UNIT
from calib_core.curves.line import Line
from calib_core.errors import InputError
from calib_monitor.backtest.file_table import FileTable
from calib_monitor.backtest.learning import FeaturedRows
from calib_monitor.backtest.pocket_correction import PocketCorrection
from calib_monitor.backtest.refit import Correction, corrected
from calib_monitor.files import Table
from calib_monitor.findings import totals_sentence
from calib_monitor.numbers import counted, format_ratio
from calib_monitor.sources.file_rows import rows_of
from calib_monitor.sources.rows import Rows

CORRECTED = "recalibrated"
#: The knots with which a mapping's file follows a line.
KNOTS = 201


def describe(correction: Correction) -> str:
    if isinstance(correction, Recalibration):
        knots = counted(len(correction.prediction), "knot")
        return f"The correction is an isotonic mapping with {knots}."
    if isinstance(correction, PocketCorrection):
        added = correction.family.prediction_range == REAL
        parts = [
            f"Where {pocket}, it also "
            + (f"adds {shift:.4g}." if added else f"multiplies by {math.exp(shift):.4g}.")
            for pocket, shift in zip(correction.pockets, correction.shifts, strict=True)
        ]
        return " ".join([describe(Line(correction.family, correction.level)), *parts])
    limits, level, slope = correction.family.prediction_range, correction.level, correction.slope
    if limits == REAL:
        first = f"multiplies each prediction by {slope:.4g}, and " * (slope != 1)
        return f"The correction {first}adds {level:.4g}."
    what = "the odds of each prediction" if limits == UNIT else "each prediction"
    if slope == 1:
        return f"The correction multiplies {what} by {math.exp(level):.4g}."
    power = f"raises {what} to the power {slope:.4g}"
    return f"The correction {power}, and multiplies by {math.exp(level):.4g}."


def summary(rows: FeaturedRows, mapping: Correction) -> str:
    sample, size = rows.sample, len(rows.sample)
    if rows.sums and not isinstance(mapping, PocketCorrection):
        sample, size = rows.sums.lines, rows.sums.rows
    total = float(sample.volume @ corrected(mapping, sample.prediction, rows.features))
    return (
        f"{totals_sentence(size, sample.actual, sample.expected)} "
        f"With the correction it is {format_ratio(sample.actual, total)}.\n"
        "These rows flatter the correction, which was learnt from them: test it on later ones."
    )


def mapping_frame(correction: Correction, rows: FeaturedRows) -> pd.DataFrame:
    if isinstance(correction, Recalibration):
        return correction.to_frame()
    if isinstance(correction, PocketCorrection):
        shifts = np.array([correction.level, *correction.shifts])
        added = correction.family.prediction_range == REAL
        columns = {"shift": shifts} if added else {"factor": np.exp(shifts)}
        return pd.DataFrame({"pocket": ["all rows", *map(str, correction.pockets)], **columns})
    sample, ends = rows.sample, (rows.whole.prediction.min(), rows.whole.prediction.max())
    inner = np.quantile(sample.prediction, np.linspace(0, 1, KNOTS), method="nearest")
    knots = np.unique(sample.family.stated(np.append(inner, ends)))
    return Recalibration(sample.family, knots, correction.apply(knots)).to_frame()


def corrected_rows(file: FileTable, mapping: Correction) -> Iterator[pd.DataFrame]:
    """Every row and column of the file, and a new one that is blank where no prediction was."""
    monitor, roles = file.monitor, file.monitor.columns.numbers

    def rows(table: Table) -> Rows:
        return rows_of(table, (), roles, monitor.label_columns, event=monitor.event)

    # Text gets one spelling with the new column, unless a cell would be lost by it.
    spelled = {role: name for role, name in roles.items() if role != "outcome" or not monitor.event}
    for table in file.pieces():
        if texts := [role for role, name in spelled.items() if table.column(name).is_text]:
            counts = rows(table).numbers.count()
            lost = [role for role in texts if counts[role] < table.labels(spelled[role]).count()]
            spelled = {role: name for role, name in spelled.items() if role not in lost}
    for table in file.pieces(None):
        if table.has(CORRECTED):
            raise InputError(f"{table.name} has a column {CORRECTED} already; rename or remove it")
        own = rows(table)
        read = {
            id(table.column(name)): own.numbers[role].convert_dtypes()
            for role, name in spelled.items()
            if table.column(name).is_text
        }
        columns = [read.get(id(column), column.series()) for column in table.columns]
        prediction = own.numbers["prediction"].to_numpy()
        valid = mapping.family.prediction_range.contains(prediction)
        new = np.full(len(table), np.nan)
        new[valid] = corrected(mapping, prediction[valid], own.labels[valid])
        names = _distinct([*(column.name for column in table.columns), CORRECTED])
        yield pd.concat([*columns, pd.Series(new)], axis="columns", keys=names)


def _distinct(names: list[str]) -> list[str]:
    """Parquet refuses a name that occurs twice."""
    return [
        f"{name} ({position + 1})" if name in names[:position] else name
        for position, name in enumerate(names)
    ]
