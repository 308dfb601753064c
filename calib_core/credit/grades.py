"""The supervisors' back-tests, grade by grade."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass, fields

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calib_core.arrays import Ints
from calib_core.bets.null import Null
from calib_core.credit.classical import classical_tests
from calib_core.credit.pairs import Pairs
from calib_core.errors import InputError
from calib_core.sample import Sample


@dataclass(frozen=True)
class GradeRow:
    """One test of one grade. `actual` and `expected` are totals over its observations."""

    grade: Hashable
    observations: int
    actual: float
    expected: float
    test: str
    p_prudent: float
    p_aggressive: float


@dataclass(frozen=True)
class GradeTests:
    """The tests of each grade in `rows`, and of all together in `portfolio`."""

    rows: tuple[GradeRow, ...]
    portfolio: tuple[GradeRow, ...]

    def __repr__(self) -> str:
        return self.to_frame().to_string(index=False, float_format="{:.6g}".format)

    def to_frame(self) -> pd.DataFrame:
        """One row for each grade and test, and last those of the grade "portfolio"."""
        columns = [field.name for field in fields(GradeRow)]
        return pd.DataFrame(map(asdict, self.rows + self.portfolio), columns=columns)


def grade_tests(sample: Sample, grade: ArrayLike, *, correlation: float = 0.0) -> GradeTests:
    """The t test of each grade and, for events, the Jeffreys and binomial tests of its mean PD.

    `p_aggressive` is the p-value that the ECB asks for. None is corrected for the number of grades.
    A grade whose differences are all alike has no t test. With a `correlation`, the only test
    is the Vasicek-adjusted binomial one.

    >>> sample = Sample("binomial", [0.02, 0.1], [30, 40], exposure=[1000, 400])
    >>> [round(row.p_aggressive, 3) for row in grade_tests(sample, ["A", "B"]).rows[1::3]]
    [0.016, 0.491]
    """
    rho = Null.of(sample.family, 0.0, "both", correlation=correlation).correlation
    codes, labels = _grades(grade, len(sample))
    members = np.split(np.argsort(codes), np.cumsum(np.bincount(codes))[:-1])
    rows = tuple(
        row
        for label, part in zip(labels, members, strict=True)
        for row in _rows(label, sample.take(part), rho)
    )
    return GradeTests(rows, _rows("portfolio", sample, rho))


def _grades(grade: ArrayLike, rows: int) -> tuple[Ints, list[Hashable]]:
    """Each row's position among the sorted labels. A categorical keeps its own order."""
    if np.shape(grade) != (rows,):
        raise InputError(
            f"grade has shape {np.shape(grade)}; it must have {rows} labels, one a row"
        )
    codes, labels = pd.Series(grade).factorize(sort=True)
    if (codes < 0).any():
        raise InputError(
            f"grade[{np.argmin(codes)}] is missing; give such rows a grade of their own"
        )
    return codes, labels.tolist()


def _rows(label: Hashable, sample: Sample, correlation: float) -> tuple[GradeRow, ...]:
    pairs = Pairs.of(sample).equally_weighted()
    expected = float(np.sum(pairs.count * pairs.prediction))
    return tuple(
        GradeRow(label, pairs.size, pairs.total, expected, test, *p_values)
        for test, p_values in classical_tests(pairs, correlation).items()
    )
