"""Sorting the rows of a batch of periods into those that are kept and those set aside."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calib_core.arrays import Floats, Ints
from calib_core.sample import Sample
from calib_monitor.config import Expectation, Model, Monitor
from calib_monitor.errors import OperationalError
from calib_monitor.limits import LARGEST
from calib_monitor.periods import Period
from calib_monitor.quality import checker
from calib_monitor.quality.expectations import OwnExpectation, load_expectations, verdicts
from calib_monitor.quality.hints import are_percentages, find_hints, label_hint
from calib_monitor.quality.inspection import EXAMPLES, Beyond, Inspection
from calib_monitor.quality.preparation import prepare, tested_means, tested_volumes
from calib_monitor.quality.rules import (
    Check,
    Explain,
    family_rules,
    id_checks,
    id_codes,
    row_family,
)
from calib_monitor.sources.base import row_name
from calib_monitor.sources.cells import as_text
from calib_monitor.sources.file_rows import place_of
from calib_monitor.sources.rows import Rows, countable
from calib_monitor.totals import BadRow


def inspect_periods(rows: Rows, periods: Sequence[Period], monitor: Monitor) -> list[Inspection]:
    """One inspection for each period. None depends on the other periods in the batch."""
    gate = _Gate(rows, monitor, monitor.quality.expectations)
    return [gate.inspect(members) for members in split_by_period(rows.period, len(periods))]


def split_by_period(position: Ints, periods: int) -> list[Ints]:
    """The rows of each period, given each row's period."""
    if periods == 1:
        return [np.arange(len(position))]
    ends = np.cumsum(np.bincount(position, minlength=periods))
    return np.split(np.argsort(position, kind="stable"), ends)[:-1]


def inspect_rows(
    rows: Rows,
    model: Model,
    *,
    expectations: Sequence[Expectation] = (),
    name: str = "",
    members: Ints | None = None,
    unexpected: Sequence[tuple[Expectation, Ints]] = (),
) -> Inspection:
    """All rows, or the `members`, as one sample.

    `name` says whose they are, in the text of failed expectations. `unexpected` has the rows
    that other expectations have found, in a period of which these are a block.

    An id may recur, as a renewed policy does, if `rows.period` tells its rows apart.
    """
    gate = _Gate(rows, model, expectations)
    for config, found in unexpected:
        gate.applied(load_expectations([config])[0], checker.Verdict(False, found))
    members = np.arange(len(rows.numbers)) if members is None else members
    return gate.inspect(members, f"{name}: " if name else "")


class _Gate:
    """Validates the whole batch at once, and then reports on any part of it."""

    def __init__(self, rows: Rows, model: Model, expectations: Sequence[Expectation]) -> None:
        self._rows, self._model = rows, model
        numbers = {str(role): v.to_numpy(np.float64) for role, v in rows.numbers.items()}
        self._ids = id_codes(rows) if rows.ids.size else None
        self._prepared = prepare(numbers, model, self._ids)
        self._numbers = dict(self._prepared.numbers)
        self._challenger = self._numbers.pop("challenger", None)
        self._cuts = {x: self._numbers.pop(x) for x in ("cut", "excess") if x in self._numbers}
        self._labels = _by_name(rows.labels)
        self._left_out = self._prepared.left_out
        #: The rules on the range of an outcome that could be real all the same.
        self._of_range: set[str] = set()
        self._left_out[list(rows.broken)] = False
        self._usable = ~self._left_out
        self._usable[list(rows.broken)] = False
        #: For each bad row, the first rule that it breaks and the reason to record.
        self._faults = {row: ("row must be readable", why) for row, why in rows.broken.items()}
        self._by_period = load_expectations(expectations)
        if len(rows.numbers):
            self._check_batch()

    def _check_batch(self) -> None:
        own = [one for one in self._by_period if one.row_by_row]
        checks = [*self._id_checks(), *self._value_checks()]
        # The library takes seconds to load, and seconds for a million rows.
        checks = [check for check in checks if check.suspects.any()]
        if checks:
            self._apply(checks)
        for one, verdict in zip(own, verdicts(own, self._rows.extra) if own else (), strict=True):
            # One that fails to run is tried on each period, so that it holds only those at fault.
            if self.applied(one, verdict):
                self._by_period.remove(one)

    def _apply(self, checks: Sequence[Check]) -> None:
        rows = np.flatnonzero(np.logical_or.reduce([check.suspects for check in checks]))
        frame = pd.DataFrame({str(at): x.values[rows] for at, x in enumerate(checks)}, rows)
        expectations = [
            checker.expectation(check.kind, {"column": str(at), **check.options})
            for at, check in enumerate(checks)
        ]
        for check, verdict in zip(checks, checker.validate(frame, expectations), strict=True):
            if verdict.unexpected is None:
                raise OperationalError(f"could not check that {check.title}: {verdict.error}")
            self._set_aside(verdict.unexpected, check.title, check.explain)

    def _id_checks(self) -> list[Check]:
        if self._ids is None:
            return []
        self._ids[list(self._prepared.netted)] = np.nan
        return id_checks(self._ids)

    def _value_checks(self) -> list[Check]:
        rules = family_rules(self._numbers, self._model)
        if not self._model.distribution.counts:
            self._of_range = {rule.title for rule in rules if rule.of_outcome}
        return [rule.check(self._left_out, self._rows.unreadable) for rule in rules]

    def applied(self, own: OwnExpectation, verdict: checker.Verdict) -> bool:
        """Set aside the rows that the verdict names, if it is of that kind."""
        if not own.sets_aside or verdict.unexpected is None:
            return False
        self._set_aside(verdict.unexpected, own.title, partial(own.reasons, self._rows.extra))
        return True

    def _set_aside(self, rows: Ints, rule: str, explain: Explain) -> None:
        rows = rows[self._usable[rows]]
        self._usable[rows] = False
        for row, reason in zip(rows.tolist(), explain(rows), strict=True):
            self._faults[row] = (rule, reason)

    def _check_period(self, members: Ints) -> list[str]:
        if not (self._by_period and len(members)):
            return []
        found = verdicts(self._by_period, self._rows.extra.iloc[members].infer_objects())
        return [
            own.failure(verdict)
            for own, verdict in zip(self._by_period, found, strict=True)
            if not (self.applied(own, verdict) or verdict.met)
        ]

    def inspect(self, members: Ints, prefix: str = "") -> Inspection:
        failed = self._check_period(members)
        usable, left_out = self._usable[members], self._left_out[members]
        kept, bad = members[usable], members[~usable & ~left_out]
        sample, prepared, silent = self._sample(kept), self._prepared, members[left_out]
        merged = np.isin(silent, list(prepared.netted))
        netted = {row: prepared.netted[row] for row in silent[merged].tolist()}
        silent = silent[~merged]
        rules = Counter(self._faults[row][0] for row in bad.tolist())
        impossible = self._names(kept[sample.impossible]) if sample else []
        return Inspection(
            rows=len(members),
            sample=sample,
            kept=kept,
            labels={name: _at(column, kept) for name, column in self._labels.items()},
            amount=self._numbers["amount"][kept] if "amount" in self._numbers else None,
            challenger=None if self._challenger is None else self._means(self._challenger, kept),
            set_aside=self._bad_rows(bad),
            broken=commonest_first(rules),
            ids=self._rows.ids,
            positions=self._rows.period,
            unique=bool(len(self._rows.ids.columns)),
            without_claims=int(prepared.without_claims[silent].sum()),
            without_exposure=int(prepared.without_exposure[silent].sum()),
            in_default=int(prepared.in_default[silent].sum()),
            netted=len(netted),
            netted_into=netted,
            events=self._rows.events,
            given=self._given(kept),
            beyond=self._beyond(bad, len(members)),
            nil_expected=self._expected(silent[prepared.without_claims[silent]]),
            impossible_ids=tuple(sorted(impossible, key=natural)),
            failed=tuple(prefix + failure for failure in failed),
            hints=self._hints(members) if len(bad) else (),
        )

    def _sample(self, kept: Ints) -> Sample | None:
        if not len(kept):
            return None
        model, numbers = self._model, self._numbers
        volumes = {role: v[kept] for role, v in tested_volumes(numbers, model).items()}
        return Sample(
            model.distribution,
            self._means(numbers["prediction"], kept),
            numbers["outcome"][kept],
            exposure=volumes.get("exposure"),
            weight=volumes.get("weight"),
            dispersion=model.dispersion,
        )

    def _means(self, stated: Floats, kept: Ints) -> Floats:
        exposure = self._numbers["exposure"][kept] if self._model.exposure_until else None
        return tested_means(stated[kept], exposure, self._model)

    def _given(self, kept: Ints) -> dict[str, Floats]:
        roles = ["weight"] * self._model.distribution.counts_trials
        roles += ["prediction", "exposure"] * self._model.yes_or_no
        numbers = {role: self._numbers[role] for role in roles if role in self._numbers}
        return {role: values[kept] for role, values in (numbers | self._cuts).items()}

    def _beyond(self, bad: Ints, rows: int) -> Beyond:
        outcome = self._numbers["outcome"]
        real = bad[np.abs(outcome[bad]) < LARGEST]
        found = real[np.array([self._faults[row][0] in self._of_range for row in real], bool)]
        if not len(found) or (
            2 * len(found) > rows and are_percentages(outcome[found], self._model.distribution)
        ):
            return Beyond()
        weight = self._numbers["weight"][found] if "weight" in self._numbers else 1
        actual = float(np.sum(weight * outcome[found]))
        return Beyond(len(found), self._bad_rows(found)[:EXAMPLES], actual, self._expected(found))

    def _expected(self, rows: Ints) -> float:
        volumes = (countable(v[rows]) for v in tested_volumes(self._numbers, self._model).values())
        prediction = countable(self._numbers["prediction"][rows])
        return float(np.nansum(prediction * next(volumes, 1)))

    def _hints(self, members: Ints) -> tuple[str, ...]:
        numbers = {role: v[members] for role, v in self._numbers.items() if role != "amount"}
        if labelled := label_hint(self._rows.unreadable.get("outcome"), members):
            return (labelled,)
        return find_hints(numbers, row_family(self._model), self._rows.period[members])

    def _bad_rows(self, rows: Ints) -> tuple[BadRow, ...]:
        reasons = (self._faults[row][1] for row in rows.tolist())
        found = map(BadRow, self._names(rows), reasons)
        return tuple(sorted(found, key=bad_order))

    def _names(self, rows: Ints) -> list[str]:
        if not len(rows):
            return []
        ids, places = self._rows.ids, self._rows.places
        columns = [map(as_text, column.iloc[rows].tolist()) for _, column in ids.items()]
        parts = list(zip(*columns, strict=True)) or [()] * len(rows)
        return [
            row_name(own) if any(own) or places is None else place_of(self._rows, row)
            for row, own in zip(rows.tolist(), parts, strict=True)
        ]


def _by_name(frame: pd.DataFrame) -> dict[str, Any]:
    return {str(name): column for name, column in frame.items()}


def _at(column: "pd.Series[str]", rows: Ints) -> "pd.Series[str]":
    """The rows rise, so as many as there are need no copy."""
    return column if len(rows) == len(column) else column.iloc[rows]


def commonest_first(rules: Mapping[str, int]) -> dict[str, int]:
    return dict(sorted(rules.items(), key=lambda item: (-item[1], item[0])))


def bad_order(row: BadRow) -> tuple[tuple[int, str], str]:
    return natural(row.id), row.reason


def natural(name: str) -> tuple[int, str]:
    """An order in which 9 comes before 10."""
    return len(name), name
