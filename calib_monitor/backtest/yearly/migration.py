"""Where the year's customers stand a year later."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from dateutil.relativedelta import relativedelta

from calib_core.arrays import Floats
from calib_core.credit.validation import bandwidths, order_tests
from calib_monitor.backtest.sorting import SortedRows
from calib_monitor.backtest.yearly.rows import ModelRows
from calib_monitor.detectors.audit.grades import MOST_GRADES, GradeSums, GradeTable
from calib_monitor.numbers import span
from calib_monitor.periods import Period
from calib_monitor.quality.inspection import Inspection
from calib_monitor.sources.hashes import id_hashes
from calib_monitor.sources.rows import Rows

#: With a smaller share of the customers found again, the ids are of loans that are scored once.
FOUND_AGAIN = 0.05


@dataclass(frozen=True)
class Migration:
    """Rows are the grades at the start, and columns those a year later."""

    grades: tuple[str, ...]
    counts: list[list[int]]
    defaulted: list[int]
    gone: list[int]
    upper_bandwidth: float | None
    lower_bandwidth: float | None
    #: A small one says that a cell holds more than its neighbour nearer the diagonal.
    p_values: list[list[float | None]]


class Customers:
    """Of each customer it shelves a hash of the id, the grade or PD, and whether they defaulted."""

    def __init__(self, rows: ModelRows, sums: GradeSums) -> None:
        self._rows, self._sums, self._grade = rows, sums, rows.monitor.columns.grade
        self._sightings = SortedRows()

    def add(self, period: Period, taken: Inspection) -> None:
        if self._is_due(period):
            frame = self._frame(taken.kept_ids, taken.tested.prediction, taken.labels)
            self._sightings.add(frame.assign(defaulted=taken.tested.outcome > 0, later=False))

    def migration(self, table: GradeTable, year: Period) -> tuple[Migration | None, str]:
        """The second value says why there is none, or what it leaves out."""
        sizes, following = self._rows.sizes, year.shifted(1)
        due = list(filter(self._is_due, self._sums.periods))
        later = [p for p in sizes if following.start <= p.start < following.end]
        if self._sums.snapshots:
            later = [p for p in sizes if due and p == _year_after(due[0])]
        if not (due and later):
            return None, "Migration is left out, since there are no rows of a year later."
        for rows in self._rows.read(later):
            self._add_later(rows)
        parts = pd.concat(self._sightings.ranges().map(self._moves))
        moves = parts.groupby(["origin", "target", "defaulted"], dropna=False).sum().reset_index()
        ends = moves.groupby("target")[["customers", "rated", "predicted"]].sum()
        if ends["customers"].sum() <= FOUND_AGAIN * moves["customers"].sum():
            return None, "Migration is left out, since the same ids do not recur a year later."
        means = (ends["predicted"] / ends["rated"]).to_dict()
        means |= {x.grade: x.expected / x.rows for x in table.grades}
        if len(means) > MOST_GRADES:
            return None, "Migration is left out, since the grades of a year later are too many."
        known = f"Migration is of the customers of {span(due[0].label, due[-1].label)} alone."
        grades = tuple(map(str, pd.Series(means).sort_values(kind="stable").index))
        return _matrix(moves, grades), known * (len(due) < len(self._sums.periods))

    def _is_due(self, period: Period) -> bool:
        return _year_after(period) <= max(self._rows.sizes)

    def _frame(self, ids: pd.DataFrame, prediction: Floats, labels: Any) -> pd.DataFrame:
        frame = pd.DataFrame({"prediction": prediction}, pd.Index(id_hashes(ids)))
        return frame.assign(label=pd.Categorical(labels[self._grade])) if self._grade else frame

    def _add_later(self, rows: Rows) -> None:
        stated = rows.numbers["prediction"].to_numpy(np.float64)
        frame = self._frame(rows.ids, self._rows.monitor.distribution.tested(stated), rows.labels)
        frame = frame.iloc[np.argsort(rows.period, kind="stable")]
        frame = frame[frame["prediction"].notna() | bool(self._grade)]
        self._sightings.add(frame[~frame.index.duplicated()].assign(defaulted=False, later=True))

    def _moves(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Sums by the first grade, and the next year's first unless they defaulted or went."""
        grades = self._sums.grades_of(rows["prediction"].to_numpy(), rows.get("label"))
        rows = rows.assign(grade=pd.Categorical(grades))
        start, end = rows[~rows["later"]], rows[rows["later"]]
        end = end.loc[~end.index.duplicated(), ["grade", "prediction"]].reindex(start.index)
        end = end.mask(start["defaulted"], axis=0)
        by = [start["grade"].rename("origin"), end["grade"].rename("target"), start["defaulted"]]
        sums = end["prediction"].groupby(by, dropna=False, observed=True)
        found = sums.agg(customers="size", rated="count", predicted="sum").reset_index()
        return found.astype({"origin": object, "target": object})


def _year_after(period: Period) -> Period:
    return Period.containing(period.start + relativedelta(years=1), period.kind, period.year_starts)


def _matrix(sums: pd.DataFrame, grades: tuple[str, ...]) -> Migration:
    size, scale = len(grades), pd.Index(grades)
    origin, target = (scale.get_indexer(pd.Index(sums[end])) for end in ("origin", "target"))
    target = np.where(sums["defaulted"], size, np.where(target < 0, size + 1, target))
    counts = np.zeros((size, size + 2), np.int64)
    np.add.at(counts, (origin, target), sums["customers"].to_numpy())
    moves = counts[:, :size].astype(float)
    tests = order_tests(moves, counts.sum(axis=1).astype(float)).tolist()
    return Migration(
        grades,
        counts[:, :size].tolist(),
        counts[:, size].tolist(),
        counts[:, size + 1].tolist(),
        *bandwidths(moves),
        p_values=[[None if np.isnan(p) else p for p in row] for row in tests],
    )
