"""The join of a file's scored rows with the outcomes in a second file."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from calib_core.arrays import Ints
from calib_core.errors import InputError
from calib_monitor.config import FileFormat, Monitor, Outcomes
from calib_monitor.errors import ConfigError
from calib_monitor.files import Table, read_table
from calib_monitor.periods import Period
from calib_monitor.sources.base import Rows, countable, paired_events, row_name

_PADDINGS = (r"^(\d+)\.0+$", r"^0+(\d+)$")


class OutcomeTable:
    """The outcomes, and the period that each has counted in, since a folder is joined in parts."""

    def __init__(self, outcomes: Outcomes, source: FileFormat) -> None:
        assert outcomes.file is not None
        # They are spelled like the source unless they say otherwise.
        keys = set(FileFormat.model_fields)
        spelling = source.model_dump(include=keys - {"sheet"})
        spelling |= outcomes.model_dump(include=keys, exclude_none=True)
        wanted = [*outcomes.key, *filter(None, [outcomes.value, outcomes.time])]
        self.table = read_table(outcomes.file, wanted, FileFormat(**spelling))
        #: The ordinal of the period's first day, or 0.
        self.counted_in = np.zeros(len(self.table), np.int64)


def join_outcomes(
    rows: Rows, periods: Sequence[Period], scored: Table, joined: OutcomeTable, monitor: Monitor
) -> Rows:
    """Outcomes are added up by key before the join, so that it neither drops nor doubles a row."""
    outcomes, events = monitor.outcomes, joined.table
    assert outcomes is not None
    for row, reason in events.slipped.items():
        # Its key may have slipped, so there is no telling which scored row to set aside.
        raise InputError(f"{events.place(row)}: {reason}; quote its values")
    own, theirs = _key_codes(scored, events, monitor)
    size = len(own) + len(theirs) + 1
    keyed = theirs >= 0
    counts = np.bincount(theirs[keyed], minlength=size)[own]
    _refuse_ambiguity(rows, periods, np.where(counts > 0, own, -1), theirs, joined)
    totals = (counts if outcomes.aggregate == "count" else counts > 0).astype(float)
    unreadable = dict(rows.unreadable)
    values = np.ones(len(events))
    if outcomes.value:
        # A missing amount makes its total missing: skipping it would understate the outcome.
        values = events.numbers(outcomes.value, words=True)
        totals = np.bincount(theirs[keyed], values[keyed], size)[own].astype(float)
        text = events.unreadable(outcomes.value, values)
        by_key = text.groupby(theirs[text.index]).first().drop(-1, errors="ignore")
        unreadable["outcome"] = pd.Series(own).map(by_key).dropna().astype("str")
    numbers = rows.numbers.assign(outcome=totals)
    if monitor.counts_claims:
        numbers["exposure"] = counts.astype(float)
    rows = replace(rows, numbers=numbers, unreadable=unreadable)
    if not outcomes.time:
        return rows
    zone = monitor.calendar.zone
    days = events.days(outcomes.time, zone), scored.days(monitor.columns.time, zone)
    earliest = outcomes.aggregate == "any"
    found = paired_events(own, theirs, countable(values), *days, earliest=earliest)
    return replace(rows, events=found.only(found.count != 0))


def _key_codes(scored: Table, events: Table, monitor: Monitor) -> tuple[Ints, Ints]:
    """A number for each distinct key of either file; -1 where a part of the key is missing."""
    assert monitor.outcomes is not None
    parts = []
    for own, theirs in zip(monitor.columns.id, monitor.outcomes.key, strict=True):
        if own == monitor.columns.time:
            zone = monitor.calendar.zone
            pair = pd.Series(scored.days(own, zone)), pd.Series(events.days(theirs, zone))
        else:
            pair = _comparable(scored.labels(own), events.labels(theirs))
        parts.append(pd.concat(pair, ignore_index=True))
    keys = pd.concat(parts, axis="columns", ignore_index=True)
    codes = np.asarray(keys.groupby(list(keys), sort=False).ngroup().fillna(-1), np.int64)
    return codes[: len(scored)], codes[len(scored) :]


def _comparable(own: pd.Series, theirs: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Both keys in one spelling, for a spreadsheet makes 7 of 007, and a program 7.0 of 7."""
    for padding in _PADDINGS:
        left, right = (key.str.replace(padding, r"\1", regex=True) for key in (own, theirs))
        # Where both files keep it, it is part of the key. Nor may two ids become one.
        if left.equals(own) != right.equals(theirs) and left.nunique() == own.nunique():
            own, theirs = left, right
    return own, theirs


def _refuse_ambiguity(
    rows: Rows, periods: Sequence[Period], keys: Ints, theirs: Ints, joined: OutcomeTable
) -> None:
    """Outcomes must not count in two periods. Within one, the gate sees the repeated id."""
    matched, counted = (keys >= 0) & (rows.period >= 0), joined.counted_in > 0
    starts = np.array([period.start.toordinal() for period in periods], np.int64)
    days = pd.Series(np.concatenate([starts[rows.period[matched]], joined.counted_in[counted]]))
    spans = days.groupby(np.concatenate([keys[matched], theirs[counted]])).agg(["min", "max"])
    spans = spans[spans.index.isin(keys[matched])]
    for key, *ends in spans[spans["min"] < spans["max"]].itertuples():
        name = row_name(rows.ids.iloc[int(np.argmax(keys == key))])
        first, last = (Period(date.fromordinal(day), periods[0].kind) for day in ends)
        raise ConfigError(
            f"outcomes.key: the join is ambiguous: {', '.join(rows.ids.columns)} {name} is in both "
            f"{first} and {last}, so its rows in {joined.table.name} could belong to "
            "either; give columns.id and outcomes.key a further column, such as the policy year"
        )
    now = spans["min"].reindex(theirs, fill_value=0).to_numpy(np.int64)
    joined.counted_in = np.maximum(joined.counted_in, now)
