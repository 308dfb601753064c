"""The back-test by grade, from sums that are taken period by period."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calib_core.arrays import Floats
from calib_core.credit.validation import jeffreys_test, paired_t_test
from calib_monitor.config import Monitor
from calib_monitor.detectors.audit.customers import SeenCustomers
from calib_monitor.numbers import counted, listing, span
from calib_monitor.periods import Period
from calib_monitor.quality.inspection import Checked, Inspection
from calib_monitor.sources.hashes import id_hashes

#: More are no rating scale.
MOST_GRADES = 100
NO_GRADE = "(no grade)"
#: Up to so many distinct predictions are each a grade, or a class, of their own.
MOST_ESTIMATES = 20
#: Otherwise these are the cuts. Those of PDs are fixed too, so that years can be compared.
LOSS_CUTS = np.array([5, *range(10, 101, 10)]) / 100
PD_CUTS = np.array([0.05, 0.1, 0.25, 0.5, 1, 2, 4, 8, 16, 32]) / 100


@dataclass(frozen=True)
class GradeTest:
    """`actual` and `expected` are totals. A small p-value says that predictions are too low."""

    grade: str
    rows: int
    actual: float
    expected: float
    p_value: float | None
    amount: float | None = None

    def is_too_low(self, alpha: float) -> bool:
        return self.p_value is not None and self.p_value <= alpha


@dataclass(frozen=True)
class GradeTable:
    #: "Jeffreys test" or "t test".
    test: str
    #: From best to worst, by mean prediction.
    grades: tuple[GradeTest, ...]
    overall: GradeTest
    #: Which rows these are, and what the tests leave out of account.
    notes: tuple[str, ...]

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        grades = tuple(GradeTest(**row) for row in stored["grades"])
        return cls(stored["test"], grades, GradeTest(**stored["overall"]), tuple(stored["notes"]))

    def sentence(self, alpha: float) -> str:
        low = [x.grade for x in self.grades if x.is_too_low(alpha)]
        level = f"At the {100 * alpha:g}% level, the {self.test} finds"
        found = f"predictions too low in {listing(low, 8)}" if low else "no grade predicted too low"
        overall = self.overall.is_too_low(alpha)
        whole = f", {'and' if low else 'but'} the book as a whole too low" * overall
        return (
            f"{level} {found}{whole}. Each p-value is for one look, is not corrected for the "
            "number of grades, and raises no alert."
        )


def has_grade_tests(monitor: Monitor) -> bool:
    """Defaults among a known number of customers have them, and so have rates. Counts do not."""
    family = monitor.distribution
    return (family.counts_trials or not family.counts) and not family.volume_follows_outcome


class GradeSums:
    """Takes the periods of a year in their order, and each customer once."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.defaults = monitor, monitor.distribution.counts_trials
        #: Those whose rows were taken.
        self.periods: list[Period] = []
        #: Each period shows the whole book again, so the first alone counts.
        self.snapshots = monitor.null.overlap > 1
        self._seen = SeenCustomers()
        self._repeats = self._set_aside = self._beyond = 0
        self._estimates: Floats = np.empty(0)
        #: By grade, or else by estimate and by band, since later rows decide which will serve.
        self._sums: list[pd.DataFrame] = []
        self._banded: list[pd.DataFrame] = []

    @property
    def is_complete(self) -> bool:
        return self.snapshots and bool(self.periods)

    @property
    def estimates(self) -> Floats | None:
        """The distinct predictions, while they are few."""
        return self._estimates if len(self._estimates) <= MOST_ESTIMATES else None

    def add(
        self, period: Period, checked: Checked, also: Callable[[Inspection], object] | None = None
    ) -> None:
        """`also` is given the rows that are taken, block by block."""
        if self.is_complete or checked.sample is None:
            return
        by_id = self.monitor.yes_or_no and self.monitor.columns.id and not self.snapshots
        if by_id and len(self.periods) == 1:
            hashes = checked.blocks.map(lambda block: id_hashes(block.kept_ids))
            known = sum(int(self._seen.among(ids).sum()) for ids in hashes)
            self.snapshots = 2 * known > min(len(checked.sample), self._seen.count)
            if self.snapshots:
                return
        self._set_aside += checked.bad
        self._beyond += checked.beyond.rows
        for block in checked.blocks:
            if len((taken := self._fresh(block) if by_id else block).kept):
                self._sum(taken)
                self.periods += [period] * (period not in self.periods[-1:])
                if also:
                    also(taken)

    def _fresh(self, block: Inspection) -> Inspection:
        """The rows of customers not met before."""
        ids = id_hashes(block.kept_ids)
        known = self._seen.among(ids)
        self._repeats += int(known.sum())
        self._seen.add(ids[~known])
        return block.take(np.flatnonzero(~known)) if known.any() else block

    def _sum(self, taken: Inspection) -> None:
        sample = taken.tested
        rows = sample.volume if self.defaults else np.ones(len(sample))
        actual = np.rint(rows * sample.outcome) if self.defaults else sample.outcome
        frame = pd.DataFrame({"rows": rows, "actual": actual, "expected": rows * sample.prediction})
        frame["squares"] = (sample.outcome - sample.prediction) ** 2
        if taken.amount is not None:
            frame["amount"] = taken.amount
        if self.estimates is not None:
            self._estimates = np.union1d(self._estimates, sample.prediction)[: MOST_ESTIMATES + 1]
        if column := self.monitor.columns.grade:
            grades = taken.labels[column].fillna(NO_GRADE).reset_index(drop=True)
            sums = pd.concat([*self._sums, frame.groupby(grades).sum()]).groupby(level=0).sum()
            self._sums = [sums.head(MOST_GRADES + 1)]  # One too many is enough to tell.
            return
        self._banded.append(frame.groupby(self._bands(sample.prediction)).sum())
        if self.estimates is not None:
            self._sums.append(frame.groupby(_spelled(sample.prediction)).sum())

    def grades_of(self, prediction: Floats, labels: "pd.Series[str] | None") -> NDArray[Any]:
        """Of any rows, on the scale of those that were taken."""
        if labels is not None:
            return _named(labels)
        return self._bands(prediction) if self.estimates is None else _spelled(prediction)

    def _bands(self, prediction: Floats) -> NDArray[Any]:
        cuts = PD_CUTS if self.defaults else LOSS_CUTS
        ends = [f"{100 * cut:g}%" for cut in cuts]
        names = [f"below {ends[0]}", *map(span, ends, ends[1:]), f"from {ends[-1]}"]
        return np.array(names, object)[np.searchsorted(cuts, prediction, side="right")]

    def table(self) -> GradeTable | None:
        """None if there are too many grades."""
        banded = self.estimates is None and not self.monitor.columns.grade
        sums = pd.concat(self._banded if banded else self._sums).groupby(level=0).sum()
        if len(sums) > MOST_GRADES:
            return None
        sums = sums.iloc[np.argsort(sums["expected"] / sums["rows"], kind="stable")]
        return GradeTable(
            "Jeffreys test" if self.defaults else "t test",
            tuple(self._test(str(grade), row) for grade, row in sums.iterrows()),
            self._test("all", sums.sum()),
            self._notes(),
        )

    def _test(self, grade: str, sums: "pd.Series[float]") -> GradeTest:
        rows, actual, expected = (float(sums[key]) for key in ("rows", "actual", "expected"))
        p_value = (
            jeffreys_test(rows, actual, expected)
            if self.defaults
            else paired_t_test(rows, actual - expected, sums["squares"])
        )
        amount = float(sums["amount"]) if "amount" in sums else None
        return GradeTest(grade, round(rows), actual, expected, p_value, amount)

    def _notes(self) -> tuple[str, ...]:
        monitor, null = self.monitor, self.monitor.null
        notes = {
            f"The periods repeat the book, so these are the rows of {self.periods[0]} alone.": (
                self.snapshots
            ),
            f"Each customer counts once, which leaves out {counted(self._repeats, 'later row')}.": (
                self._repeats
            ),
            f"Set aside by the quality gate: {counted(self._set_aside, 'row')}.": self._set_aside,
            "Rows were left out for their outcome, which biases these tests.": self._beyond,
            "The tests take rows as independent, so with the shock or correlation that is set "
            "their p-values are too small.": null.shock or null.correlation,
            "The rows are a sample, and the predictions are scaled to it.": monitor.sampled,
            "Outcomes are capped.": monitor.cap,
        }
        return tuple(note for note, applies in notes.items() if applies)


def _named(labels: "pd.Series[str]") -> NDArray[Any]:
    return labels.astype(object).fillna(NO_GRADE).to_numpy()


def _spelled(prediction: Floats) -> NDArray[Any]:
    values, position = np.unique(prediction, return_inverse=True)
    return np.array([f"{100 * value:.6g}%" for value in values], object)[position]
