"""A file's own rows with their corrected predictions."""

import numpy as np
import pandas as pd

from calib_core import Recalibration
from calib_core.curves.line import Line
from calib_core.errors import InputError
from calib_core.sample import Sample
from calib_monitor.backtest.scored_file import Reading, ScoredFile
from calib_monitor.numbers import format_ratio
from calib_monitor.text.sentences import totals_sentence

CORRECTED = "recalibrated"


def corrected_rows(
    scored: ScoredFile, reading: Reading, mapping: Line | Recalibration, *, labelled: bool
) -> pd.DataFrame:
    """Every row and column of the file, and a new one that is blank where no prediction was."""
    table, numbers = scored.table, scored.rows.numbers
    if table.has(CORRECTED):
        raise InputError(f"{table.name} has a column {CORRECTED} already; rename or remove it")
    # These get one spelling with the new column, unless a cell would be lost by it.
    read = {
        id(table.column(name)): numbers[role].convert_dtypes()
        for role, name in reading.roles.items()
        if table.column(name).is_text
        and numbers[role].count() == table.labels(name).count()
        and not (role == "outcome" and labelled)
    }
    columns = [read.get(id(column), column.series()) for column in table.columns]
    prediction = numbers["prediction"].to_numpy()
    valid = mapping.family.prediction_range.contains(prediction)
    corrected = np.full(len(table), np.nan)
    corrected[valid] = mapping.apply(prediction[valid])
    names = _distinct([*(column.name for column in table.columns), CORRECTED])
    return pd.concat([*columns, pd.Series(corrected)], axis="columns", keys=names)


def _distinct(names: list[str]) -> list[str]:
    """Parquet refuses a name that occurs twice."""
    return [
        f"{name} ({position + 1})" if name in names[:position] else name
        for position, name in enumerate(names)
    ]


def summary(sample: Sample, mapping: Line | Recalibration) -> str:
    corrected = float(sample.volume @ mapping.apply(sample.prediction))
    return (
        f"{totals_sentence(len(sample), sample.actual, sample.expected)} "
        f"With the correction it is {format_ratio(sample.actual, corrected)}.\n"
        "These rows flatter the correction, which was learnt from them: test it on later ones."
    )
