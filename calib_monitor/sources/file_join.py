"""The join of a file's scored rows with the outcomes in a second file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from calib_core.arrays import Floats, Ints
from calib_core.errors import InputError
from calib_monitor.config import FileFormat, Monitor
from calib_monitor.errors import ConfigError
from calib_monitor.files import Table, read_table
from calib_monitor.periods import Period
from calib_monitor.sources.base import row_name
from calib_monitor.sources.claims import REPEATING, claim_column
from calib_monitor.sources.file_keys import Lookup, OutcomeKeys
from calib_monitor.sources.rows import Days, Rows, countable, paired_events


@dataclass(frozen=True)
class _Entries:
    """One for each line of the outcomes, or for each claim."""

    keys: Ints
    values: Floats
    known_on: Days
    #: By key, the first value that is no number.
    unreadable: "pd.Series[str]"


class OutcomeTable:
    """The outcomes, and the period that each has counted in, since rows are joined in pieces."""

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
        self._monitor, self._outcomes = monitor, outcomes
        self._keys = OutcomeKeys(self.table, monitor)
        self._entries: dict[Lookup, _Entries] = {}

    def join(self, rows: Rows, periods: Sequence[Period], scored: Table, days: Days) -> Rows:
        """Outcomes are added up by key before the join, so it neither drops nor doubles a row."""
        monitor, outcomes = self._monitor, self._outcomes
        for row, reason in self.table.slipped.items():
            # Its key may have slipped, so there is no telling which scored row to set aside.
            raise InputError(f"{self.table.place(row)}: {reason}; quote its values")
        lookup, own = self._keys.find(scored)
        if lookup not in self._entries:
            self._entries[lookup] = self._prepared(lookup.codes)
        entries, matched = self._entries[lookup], np.flatnonzero(own >= 0)
        # The last place is for the lines that have no key.
        present = np.zeros(lookup.size + 1, bool)
        present[own[matched]] = True
        if not (scored.guesses and scored.guesses.final):
            lines = np.flatnonzero(present[lookup.codes])
            self._refuse_ambiguity(rows, periods, own, lines, lookup.codes[lines])
        unreadable = dict(rows.unreadable)
        if outcomes.value:
            texts = pd.Series(own[matched], matched).map(entries.unreadable)
            unreadable["outcome"] = texts.dropna().astype("str")
        here = np.flatnonzero(present[entries.keys])
        theirs, values = entries.keys[here], entries.values[here]

        def total(terms: Floats) -> Floats:
            """A missing amount makes its total missing: skipping it would understate it."""
            return np.asarray(np.bincount(theirs, terms, len(present)), float)[own]

        numbers = {"exposure": total(np.ones(len(theirs)))} if monitor.counts_claims else {}
        if monitor.cap and outcomes.value:
            excess = values - (values := np.clip(values, *monitor.cap_ends))
            numbers |= {"cut": total(1.0 * (excess != 0)), "excess": total(excess)}
        earliest = outcomes.aggregate == "any"
        numbers = {"outcome": np.minimum(total(values), 1) if earliest else total(values)} | numbers
        rows = replace(rows, numbers=rows.numbers.assign(**numbers), unreadable=unreadable)
        if not outcomes.time:
            return rows
        known_on = entries.known_on[here]
        found = paired_events(
            own[matched], theirs, countable(values), known_on, days[matched], earliest=earliest
        )
        found = replace(found, row=matched[found.row])
        return replace(rows, events=found.only((found.count != 0) | monitor.settles))

    def _prepared(self, keys: Ints) -> _Entries:
        outcomes, table = self._outcomes, self.table
        values, unreadable = np.ones(len(table)), pd.Series(dtype="str")
        if outcomes.value:
            values = table.numbers(outcomes.value, words=True)
            text = table.unreadable(outcomes.value, values)
            unreadable = text.groupby(keys[text.index]).first()
        known_on: Days = np.full(len(table), np.datetime64("NaT", "D"))
        if outcomes.time:
            known_on = table.days(outcomes.time, self._monitor.calendar.zone)
        if outcomes.claim:
            claims, summed = table.labels(outcomes.claim), bool(outcomes.value)
            keys, values, known_on = _by_claim(keys, claims, values, known_on, summed=summed)
        return _Entries(keys, values, known_on, unreadable)

    def _refuse_ambiguity(
        self, rows: Rows, periods: Sequence[Period], keys: Ints, lines: Ints, theirs: Ints
    ) -> None:
        """Outcomes must not count in two periods. Within one, the gate sees the repeated id."""
        matched, before = (keys >= 0) & (rows.period >= 0), self.counted_in[lines]
        starts = np.array([period.start.toordinal() for period in periods], np.int64)
        days = pd.Series(np.concatenate([starts[rows.period[matched]], before[before > 0]]))
        spans = days.groupby(np.concatenate([keys[matched], theirs[before > 0]])).agg(
            ["min", "max"]
        )
        twice = spans[spans["min"] < spans["max"]]
        for row in np.flatnonzero(matched & np.isin(keys, twice.index))[:1]:
            name = row_name(rows.ids.iloc[[row]].astype("str").iloc[0])
            ends = twice.loc[keys[row]].tolist()
            first, last = (replace(periods[0], start=date.fromordinal(day)) for day in ends)
            raise ConfigError(
                f"outcomes.key: the join is ambiguous: {', '.join(rows.ids.columns)} {name} is in "
                f"both {first} and {last}, so its rows in {self.table.name} could belong to "
                "either; give columns.id and outcomes.key a further column, such as the policy year"
            )
        self.counted_in[lines] = spans["min"].reindex(theirs, fill_value=0).to_numpy(np.int64)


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
