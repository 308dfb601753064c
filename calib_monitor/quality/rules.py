"""What a family asks of each row, as expectations. A row that meets them all fits a `Sample`."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calib_core.arrays import NON_NEGATIVE, POSITIVE, REAL, Bools, Floats, Interval, Ints
from calib_core.families import Bernoulli, Family
from calib_core.sample import WHOLE_SLACK, resolve_dispersion
from calib_monitor.config import Model
from calib_monitor.limits import LARGEST
from calib_monitor.sources.rows import Rows

#: How far a count may lie from a whole number.
COUNT_SLACK = 1e-6

#: Gives the reason for each of some rows.
Explain = Callable[[Ints], list[str]]


@dataclass(frozen=True)
class Check:
    """An expectation of some kind, with the column that it looks at."""

    title: str
    kind: str
    values: Floats
    explain: Explain
    #: The rows that may fail it. It errs towards yes.
    suspects: Bools
    options: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Rule:
    """`measure` must lie in a range. Messages quote `values`, under the name `subject`."""

    subject: str
    values: Floats
    wanted: str
    measure: Floats
    within: Interval

    @classmethod
    def ranged(cls, subject: str, values: Floats, within: Interval) -> "Rule":
        return cls(subject, values, str(within), values, within)

    @classmethod
    def whole(cls, subject: str, values: Floats, wanted: str, slack: float | Floats) -> "Rule":
        excess = np.abs(values - np.rint(values)) - slack
        return cls(subject, values, wanted, excess, Interval(high=0))

    @property
    def title(self) -> str:
        return f"{self.subject} must be {self.wanted}"

    @property
    def of_outcome(self) -> bool:
        return self.subject in ("outcome", "outcome / exposure")

    def check(self, exempt: Bools, unreadable: Mapping[str, "pd.Series[str]"]) -> Check:
        # A null passes any range: so what is missing must be none, and what is exempt must be.
        measure = np.where(np.isnan(self.measure), np.inf, self.measure)
        measure[exempt] = np.nan
        options = {
            "min_value": max(self.within.low, -LARGEST),
            "max_value": min(self.within.high, LARGEST),
            "strict_min": self.within.strict,
            "strict_max": self.within.strict,
        }
        explain = partial(self._reasons, unreadable=unreadable)
        low, high = options["min_value"], options["max_value"]
        outside = (np.less_equal, np.greater_equal) if self.within.strict else (np.less, np.greater)
        suspects = outside[0](measure, low) | outside[1](measure, high)
        kind = "expect_column_values_to_be_between"
        return Check(self.title, kind, measure, explain, suspects, options)

    def _reasons(self, rows: Ints, unreadable: Mapping[str, "pd.Series[str]"]) -> list[str]:
        texts = dict(unreadable[self.subject].items()) if self.subject in unreadable else {}
        return [
            f"{self.subject} is {self._fault(value, texts.get(row))}"
            for row, value in zip(rows.tolist(), self.values[rows].tolist(), strict=True)
        ]

    def _fault(self, value: float, text: str | None) -> str:
        if text is not None:
            return f"{text[:40]!r}; it must be a number"
        if math.isnan(value):
            return "missing"
        if abs(value) >= LARGEST:
            return f"{value:.3g}; it must be finite, and below {LARGEST:g} in size"
        return f"{value:.10g}; it must be {self.wanted}"


def family_rules(numbers: Mapping[str, Floats], model: Model) -> list[Rule]:
    """In the order in which a row's faults are looked for."""
    family, prediction = row_family(model), numbers["prediction"]
    rules = [Rule.ranged("prediction", prediction, family.prediction_range)]
    if model.exposure_until == "event":
        rules.append(Rule("prediction", prediction, "below 1", prediction, Interval(-1, 1, True)))
    with np.errstate(all="ignore"):
        for role in numbers.keys() & {"exposure", "weight"}:
            rules.append(Rule.ranged(role, numbers[role], POSITIVE))
            if family.counts_trials and not family.binary:
                rules.append(Rule.whole(role, numbers[role], "a whole number of trials", 0))
        rules += _outcome_rules(numbers, model)
    if "amount" in numbers:
        rules.append(Rule.ranged("amount", numbers["amount"], NON_NEGATIVE))
    return rules


def row_family(model: Model) -> Family:
    """A yes-or-no row is judged as it is stated, before its chance is converted."""
    return Bernoulli() if model.yes_or_no else model.distribution


def _outcome_rules(numbers: Mapping[str, Floats], model: Model) -> Iterator[Rule]:
    family, outcome = row_family(model), numbers["outcome"]
    allowed = family.outcome_range
    if "exposure" in numbers and not family.binary:
        total = Interval(allowed.low, strict=allowed.strict) if allowed.low == 0 else REAL
        yield Rule.ranged("outcome", outcome, total)
        yield Rule.ranged("outcome / exposure", outcome / numbers["exposure"], allowed)
    else:
        wanted = "0 or 1" if family.binary else str(allowed)
        yield Rule("outcome", outcome, wanted, outcome, allowed)
    if not family.counts or resolve_dispersion(family, model.dispersion) not in (1, None):
        return
    if family.binary:
        yield Rule.whole("outcome", outcome, "0 or 1", 0)
    elif "weight" in numbers:
        totals = outcome * numbers["weight"]
        slack = WHOLE_SLACK * np.maximum(1, totals)
        yield Rule.whole("outcome × weight", totals, "a whole count", slack)
    else:
        yield Rule.whole("outcome", outcome, "a whole count", COUNT_SLACK)


def id_checks(codes: Floats) -> list[Check]:
    return [
        Check(
            "id must be present",
            "expect_column_values_to_not_be_null",
            codes,
            lambda bad: ["id is missing"] * len(bad),
            np.isnan(codes),
        ),
        Check(
            "id must be unique",
            "expect_column_values_to_be_unique",
            codes,
            lambda bad: ["id occurs more than once in its period"] * len(bad),
            _repeated(codes),
        ),
    ]


def _repeated(codes: Floats) -> Bools:
    ordered = np.sort(codes)
    return np.isin(codes, ordered[1:][ordered[1:] == ordered[:-1]])


def id_codes(rows: Rows) -> Floats:
    """For each row a number that only rows of the same id and period share; NaN without an id."""
    codes, missing = rows.period, np.zeros(len(rows.period), dtype=bool)
    for _, column in rows.ids.items():
        if column.dtype == np.int64 and len(column) and _span(column) < 2**32:
            own = column.to_numpy() - column.min()
            distinct: pd.Index[Any] = pd.RangeIndex(_span(column))
        else:
            own, distinct = pd.factorize(column)
        missing |= own < 0
        if not pd.api.types.is_numeric_dtype(distinct):
            missing |= own == distinct.get_indexer(pd.Index([""], dtype=object))[0]
        if int(codes.max()) * len(distinct) >= 2**52:
            codes = pd.factorize(codes)[0]
        codes = codes * len(distinct) + own
    return np.where(missing, np.nan, codes)


def _span(ids: "pd.Series[int]") -> int:
    return int(ids.max()) - int(ids.min()) + 1
