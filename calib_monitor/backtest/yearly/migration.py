"""Where the year's customers stand a year later."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from dateutil.relativedelta import relativedelta

from calib_core.credit.validation import bandwidths, order_tests
from calib_monitor.backtest.yearly.rows import ModelRows
from calib_monitor.detectors.audit.grades import MOST_GRADES, GradeSums, GradeTable
from calib_monitor.numbers import span
from calib_monitor.periods import Period
from calib_monitor.quality.inspection import Inspection
from calib_monitor.sources.hashes import id_hashes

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
    """Of each customer it keeps a hash of the id, the grade or PD, and whether they defaulted."""

    def __init__(self, rows: ModelRows, sums: GradeSums) -> None:
        self._rows, self._sums, self._grade = rows, sums, rows.monitor.columns.grade
        self._starts: dict[Period, pd.DataFrame] = {}

    def add(self, period: Period, taken: Inspection) -> None:
        assert taken.sample is not None
        frame = pd.DataFrame(
            {"prediction": taken.sample.prediction, "defaulted": taken.sample.outcome > 0},
            pd.Index(id_hashes(taken.kept_ids)),
        )
        if self._grade:
            frame["label"] = pd.Categorical(taken.labels[self._grade])
        self._starts[period] = pd.concat([self._starts.get(period), frame])

    def migration(self, table: GradeTable, year: Period) -> tuple[Migration | None, str]:
        """The second value says why there is none, or what it leaves out."""
        sizes, following = self._rows.sizes, year.shifted(1)
        due = [period for period in self._starts if _year_after(period) <= max(sizes)]
        later = [p for p in sizes if following.start <= p.start < following.end]
        if self._sums.snapshots:
            later = [p for p in sizes if due and p == _year_after(due[0])]
        if not (due and later):
            return None, "Migration is left out, since there are no rows of a year later."
        start = pd.concat([self._starts[period] for period in due])
        end = self._later(later, start.index[~start["defaulted"]])
        if len(end) <= FOUND_AGAIN * len(start):
            return None, "Migration is left out, since the same ids do not recur a year later."
        start["grade"] = self._sums.grades_of(start["prediction"].to_numpy(), start.get("label"))
        means = end.groupby("grade")["prediction"].mean().to_dict()
        means |= {x.grade: x.expected / x.rows for x in table.grades}
        if len(means) > MOST_GRADES:
            return None, "Migration is left out, since the grades of a year later are too many."
        known = f"Migration is of the customers of {span(due[0].label, due[-1].label)} alone."
        grades = tuple(map(str, pd.Series(means).sort_values(kind="stable").index))
        return _matrix(start, end["grade"], grades), known * (len(due) < len(self._starts))

    def _later(self, periods: Sequence[Period], ids: "pd.Index[int]") -> pd.DataFrame:
        """The first row of each of these customers."""
        found = []
        for rows in self._rows.read(periods):
            stated = rows.numbers["prediction"].to_numpy(np.float64)
            prediction = self._rows.monitor.distribution.tested(stated)
            frame = pd.DataFrame({"prediction": prediction}, pd.Index(id_hashes(rows.ids)))
            if self._grade:
                frame["label"] = rows.labels[self._grade].to_numpy()
            frame = frame.iloc[np.argsort(rows.period, kind="stable")]
            rated = frame["prediction"].notna() | bool(self._grade)
            frame = frame[rated & frame.index.isin(ids) & ~frame.index.duplicated()]
            ids = ids[~ids.isin(frame.index)]
            found.append(frame)
        end = pd.concat(found)
        return end.assign(
            grade=self._sums.grades_of(end["prediction"].to_numpy(), end.get("label"))
        )


def _year_after(period: Period) -> Period:
    return Period.containing(period.start + relativedelta(years=1), period.kind, period.year_starts)


def _matrix(start: pd.DataFrame, end: "pd.Series[str]", grades: tuple[str, ...]) -> Migration:
    size, scale = len(grades), pd.Index(grades)
    origin = scale.get_indexer(pd.Index(start["grade"]))
    target = scale.get_indexer(pd.Index(end.reindex(start.index)))
    target = np.where(start["defaulted"], size, np.where(target < 0, size + 1, target))
    counts = np.bincount(origin * (size + 2) + target, minlength=size * (size + 2))
    counts = counts.reshape(size, size + 2)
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
