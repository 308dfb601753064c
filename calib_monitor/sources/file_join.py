"""The join of a file's scored rows with the outcomes in a second file."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from calib_core.arrays import Floats, Ints
from calib_core.errors import InputError
from calib_monitor.config import FileFormat, Monitor
from calib_monitor.errors import ConfigError
from calib_monitor.files import Table, read_table
from calib_monitor.periods import Period
from calib_monitor.sources.base import Days, Rows, countable, paired_events, row_name
from calib_monitor.sources.claims import REPEATING, claim_column

_PADDINGS = (r"^(\d+)\.0+$", r"^0+(\d+)$")


class OutcomeTable:
    """The outcomes, and the period that each has counted in, since a folder is joined in parts."""

    def __init__(self, monitor: Monitor) -> None:
        outcomes, source = monitor.outcomes, monitor.source
        assert outcomes is not None
        assert outcomes.file is not None
        # They are spelled like the source unless they say otherwise.
        keys = set(FileFormat.model_fields)
        spelling = source.model_dump(include=keys - {"sheet"})
        spelling |= outcomes.model_dump(include=keys, exclude_none=True)
        wanted = [*outcomes.key, *filter(None, [outcomes.value, outcomes.claim, outcomes.time])]
        self.table = read_table(outcomes.file, wanted, FileFormat(**spelling))
        #: The ordinal of the period's first day, or 0.
        self.counted_in = np.zeros(len(self.table), np.int64)
        self.repeated_claim = None
        if name := claim_column(monitor, self.table.names):
            lines = pd.DataFrame({x: self.table.labels(x) for x in (*outcomes.key, name)}).dropna()
            self.repeated_claim = name if lines.duplicated().mean() > REPEATING else None


def join_outcomes(
    rows: Rows,
    periods: Sequence[Period],
    scored: Table,
    days: Days,
    joined: OutcomeTable,
    monitor: Monitor,
) -> Rows:
    """Outcomes are added up by key before the join, so that it neither drops nor doubles a row."""
    outcomes, events = monitor.outcomes, joined.table
    assert outcomes is not None
    for row, reason in events.slipped.items():
        # Its key may have slipped, so there is no telling which scored row to set aside.
        raise InputError(f"{events.place(row)}: {reason}; quote its values")
    own, theirs = _key_codes(scored, events, monitor)
    _refuse_ambiguity(rows, periods, np.where(np.isin(own, theirs), own, -1), theirs, joined)
    unreadable, values = dict(rows.unreadable), np.ones(len(events))
    if outcomes.value:
        values = events.numbers(outcomes.value, words=True)
        text = events.unreadable(outcomes.value, values)
        by_key = text.groupby(theirs[text.index]).first().drop(-1, errors="ignore")
        unreadable["outcome"] = pd.Series(own).map(by_key).dropna().astype("str")
    known_on: Days = np.full(len(events), np.datetime64("NaT", "D"))
    if outcomes.time:
        known_on = events.days(outcomes.time, monitor.calendar.zone)
    if outcomes.claim:
        claims, summed = events.labels(outcomes.claim), bool(outcomes.value)
        theirs, values, known_on = _by_claim(theirs, claims, values, known_on, summed=summed)

    def total(terms: Floats) -> Floats:
        """A missing amount makes its total missing: skipping it would understate the outcome."""
        sums = np.bincount(theirs + 1, terms, own.max(initial=0) + 2)
        return np.where(own >= 0, sums[own + 1], 0.0)

    numbers = {"exposure": total(np.ones(len(theirs)))} if monitor.counts_claims else {}
    if monitor.cap and outcomes.value:
        excess = values - (values := np.clip(values, *monitor.cap_ends))
        numbers |= {"cut": total(1.0 * (excess != 0)), "excess": total(excess)}
    earliest = outcomes.aggregate == "any"
    numbers = {"outcome": np.minimum(total(values), 1) if earliest else total(values)} | numbers
    rows = replace(rows, numbers=rows.numbers.assign(**numbers), unreadable=unreadable)
    if not outcomes.time:
        return rows
    found = paired_events(own, theirs, countable(values), known_on, days, earliest=earliest)
    return replace(rows, events=found.only((found.count != 0) | monitor.settles))


def _by_claim(
    keys: Ints, claims: "pd.Series[str]", values: Floats, days: Days, *, summed: bool
) -> tuple[Ints, Floats, Days]:
    """One entry for each claim. It is known from its first line, and settled with its last."""
    _, first, claim = np.unique(
        keys * (len(keys) + 1) + pd.factorize(claims)[0] + 1, return_index=True, return_inverse=True
    )
    when = days[first]
    (np.maximum if summed else np.minimum).at(when, claim, days)
    totals = np.bincount(claim, values).astype(float) if summed else np.ones(len(first))
    return keys[first], totals, when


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
        first, last = (replace(periods[0], start=date.fromordinal(day)) for day in ends)
        raise ConfigError(
            f"outcomes.key: the join is ambiguous: {', '.join(rows.ids.columns)} {name} is in both "
            f"{first} and {last}, so its rows in {joined.table.name} could belong to "
            "either; give columns.id and outcomes.key a further column, such as the policy year"
        )
    now = spans["min"].reindex(theirs, fill_value=0).to_numpy(np.int64)
    joined.counted_in = np.maximum(joined.counted_in, now)
