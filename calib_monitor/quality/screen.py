"""Which periods may become evidence, decided in their order, and the setting that cures each."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from calib_core.arrays import Floats
from calib_monitor.config import Model, Monitor
from calib_monitor.findings import MOST_ROWS_NAMED
from calib_monitor.numbers import counted, decimals, listing
from calib_monitor.periods import PERIODS_A_YEAR, Period
from calib_monitor.quality import maturity, recording, symptoms
from calib_monitor.quality.causes import Cause, Hold, Spelling
from calib_monitor.quality.holds import data_holds
from calib_monitor.quality.inspection import Checked, Inspection
from calib_monitor.quality.witnesses import Witnesses, event_keys, recalled_keys, witnesses
from calib_monitor.sources.base import Source
from calib_monitor.totals import Totals, Triangle

#: Periods whose sizes say whether the newest one is only half loaded.
RECENT_PERIODS = 12
_SAMPLED = "\nThe period is large, so these figures are of a sample of it."


def as_key(key: str, value: Any) -> str:
    return f"`{'columns.id' if key == 'id' else key}: {value}`"


def as_flag(key: str, value: Any) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    flag = f"--{key.replace('_', '-')}"
    return f'{flag} "{text}"' if " " in text else f"{flag} {text}"


@dataclass
class Screen:
    """Judges each period in the light of those that went before."""

    model: Model
    max_bad_share: float
    #: The rows of the earlier periods, oldest first.
    sizes: list[int] = field(default_factory=list)
    #: The last period that has rows.
    newest: Period | None = None
    #: How a cure names a setting.
    spell: Spelling = as_key
    #: What the source as a whole shows to be wrong, each with the first period that it holds.
    doubts: list[tuple[Period | None, Hold]] = field(default_factory=list)
    _earlier_events: symptoms.Keys = field(default_factory=dict)
    #: Of the period that is being judged.
    _witnessed: tuple[Checked, Mapping[str, Witnesses]] | None = None

    @classmethod
    def of_source(
        cls, monitor: Monitor, totals: Mapping[Period, Totals], sizes: Iterable[int], today: Period
    ) -> "Screen":
        """Rows dated after `today` show nothing about loads or outcomes."""
        known = {period: sums for period, sums in totals.items() if period <= today}
        screen = cls(monitor, monitor.quality.max_bad_share, list(sizes), max(known, default=None))
        if not monitor.knows_maturity:
            # The source's sums leave out how volume and prediction vary together, alike in all.
            scale = (lambda sums: sums.volume / sums.rows) if monitor.columns.exposure else None
            screen.look_ahead(
                {
                    period: (sums.outcome, sums.prediction * (scale(sums) if scale else 1))
                    for period, sums in known.items()
                    if period < today and sums.rows
                }
            )
        return screen

    def look_ahead(self, totals: Mapping[Period, tuple[float, float]]) -> None:
        """Look at each period's actual and expected for outcomes that are not in yet."""
        family, periods = self.model.distribution, list(totals)
        if family.outcome_range.low != 0 or family.outcome_range.strict or not totals:
            return
        actual, expected = zip(*totals.values(), strict=True)
        if fall := symptoms.fall_at_end(actual, expected, counts=family.counts):
            message = _immature(periods[fall.start].label, fall.share, self.spell)
            # A gradual fall begins before it can be seen, so no period is safe.
            first = periods[fall.start if fall.abrupt else 0]
            self.doubts.append((first, Hold(Cause.IMMATURE, message)))

    def look_at_costs(
        self, monitor: Monitor, triangle: Triangle, cohorts: Iterable[Period], today: Period
    ) -> None:
        """Look at when the cost arrived, for cohorts that close before it is all in."""
        if found := maturity.undeveloped(triangle, cohorts, monitor, today, self.spell):
            self.doubts.insert(0, found)

    def hold(self, inspection: Checked, period: Period | None = None) -> Hold | None:
        return next(self.unfit(inspection, period), None)

    def unfit(
        self, inspection: Checked, period: Period | None, *, complete: bool = True
    ) -> Iterator[Hold]:
        """Why these rows are unfit. A whole file is in no one period."""
        if beyond := recording.out_of_range(inspection, self.model, self.spell):
            yield beyond
        yield from data_holds(
            inspection,
            max_bad_share=self.max_bad_share,
            recent_rows=self.sizes[-RECENT_PERIODS:],
            newest=period is not None and period == self.newest,
            complete=complete,
        )

    def failed_assumptions(self, inspection: Checked, period: Period | None) -> Iterator[Hold]:
        """What the rows show to be wrong with the settings. Giving the setting settles it."""
        if inspection.sample is None:
            return
        yield from (
            hold for first, hold in self.doubts if not (period and first and period < first)
        )
        yield from recording.misrecorded(inspection, self.model, self.spell)
        if period and (overlap := self.overlap(inspection, period)):
            yield overlap
        yield from filter(
            None, (find(inspection) for find in (self._stacked, self._copies, self._rounding))
        )

    def admit(self, inspection: Checked) -> None:
        self.sizes.append(inspection.rows)
        if self.looks_back and inspection.sample:
            self._earlier_events = event_keys(self._witnesses(inspection))
        self._witnessed = None

    def _witnesses(self, inspection: Checked) -> Mapping[str, Witnesses]:
        if self._witnessed is None or self._witnessed[0] is not inspection:
            self._witnessed = inspection, witnesses(inspection)
        return self._witnessed[1]

    @property
    def looks_back(self) -> bool:
        """Whether a period is compared with the rows of the one before."""
        outcomes = self.model.distribution.outcome_range
        return self.model.overlap is None and outcomes.low == 0 and not outcomes.strict

    def recall(self, source: Source, period: Period, rows: int) -> None:
        """Take up the period before the first, of so many rows. An earlier run has counted it."""
        self._earlier_events = source.stream(period, "eventful", partial(recalled_keys, rows))

    def overlap(self, inspection: Checked, period: Period) -> Hold | None:
        for name, own in self._witnesses(inspection).items() if self._earlier_events else ():
            known = self._earlier_events.get(name, own.key[:0])
            if found := symptoms.overlapping(name, known, own.key, own.sample):
                windows = max(PERIODS_A_YEAR[period.kind], 2)
                message = _overlapping(found, period.label, windows, self.spell)
                return Hold(Cause.OVERLAP, message + _SAMPLED * own.sampled, {"overlap": windows})
        return None

    def _stacked(self, inspection: Checked) -> Hold | None:
        """A key of several columns makes the rows unique, though not their events."""
        names = next(inspection.blocks.map(lambda own: [str(name) for name in own.ids.columns]))
        if len(names) < 2 or not (inspection.sample and inspection.sample.family.binary):
            return None
        for name in names:
            own = self._witnesses(inspection)[name]
            if found := symptoms.nested(name, own.key, own.period, own.sample):
                message = _stacked(found, [x for x in names if x != name])
                return Hold(Cause.STACKED, message + _SAMPLED * own.sampled)
        return None

    def _copies(self, inspection: Checked) -> Hold | None:
        """Rows that have ids were each found unique by the gate."""
        if inspection.unique or self.model.distribution.outcome_range.low != 0:
            return None
        for name, own in self._witnesses(inspection).items():
            if found := symptoms.copies(name, own.key, own.period, own.sample, self.max_bad_share):
                return Hold(Cause.COPIES, _copied(found, self.spell) + _SAMPLED * own.sampled)
        return None

    def _rounding(self, inspection: Checked) -> Hold | None:
        if self.model.precision is not None or not inspection.impossible_ids:
            return None
        null, blocks = self.model.null, inspection.blocks
        least = min(
            blocks.map(lambda x: _stated(x)[null.refuted_by(x.tested)].min(initial=math.inf))
        )
        if least < math.inf and (step := symptoms.rounding_step(blocks.through(_stated), least)):
            message = _rounded(inspection.impossible_ids, step, self.spell)
            return Hold(Cause.ROUNDING, message, {"precision": step})
        return None


def _stated(block: Inspection) -> Floats:
    return block.given.get("prediction", block.tested.prediction)


def _overlapping(found: symptoms.Repeats, period: str, windows: int, spell: Spelling) -> str:
    return (
        "The outcome windows overlap, so one event would count many times.\n"
        f"Of {counted(found.rows, 'row')} in {period} whose {found.key} had an event in the "
        f"period before, {found.again:,.0f} have one again, where {found.expected:,.1f} "
        f"were expected. For example: {', '.join(found.examples)}.\n"
        f"Set {spell('overlap', windows)} if each outcome covers {windows} periods, as a one-year "
        f"outcome does; otherwise give that number. If these are separate events, set "
        f"{spell('overlap', 1)}."
    )


def _copied(found: symptoms.Repeats, spell: Spelling) -> str:
    return (
        "Rows seem to be repeated, as by a join, so one event would count several times.\n"
        f"Rows with the same {found.key} have their events together, in about {found.again:,.0f} "
        f"of {found.rows:,} such groups. For example: {', '.join(found.examples)}.\n"
        f"Remove the copies. If these are separate risks, name a column that tells them apart, as "
        f"in {spell('id', 'COLUMN')}. If they are snapshots of the same risks, each needs a period "
        f"of its own, and {spell('overlap', 12)} or the like."
    )


def _stacked(found: symptoms.Repeats, others: Sequence[str]) -> str:
    return (
        "Several horizons seem to be stacked, so one event would count several times.\n"
        f"Where a row had an event, the next with the same {found.key} had it too, in "
        f"{found.again:,.0f} of {found.rows:,} cases. For example: {', '.join(found.examples)}.\n"
        f"Each horizon needs a monitor of its own. In a config, `each: {others[-1]}` makes them."
    )


def _immature(first: str, share: float, spell: Spelling) -> str:
    level = f"at {100 * share:.0f}% of their earlier level" if share else "all 0"
    return (
        "The latest outcomes look immature: they may not be in yet.\n"
        f"From {first} on they are {level}, which would make any model seem to predict too much.\n"
        f"Say how long outcomes take to be complete, as in {spell('maturity', '12 months')}. "
        f"If they are complete, set {spell('maturity', 0)}."
    )


def _rounded(ids: Sequence[str], step: float, spell: Spelling) -> str:
    return (
        "A prediction seems certain only because it was rounded.\n"
        f"All predictions are multiples of {decimals(step)}, and {counted(len(ids), 'row')} had an "
        f"outcome that this makes impossible: {listing(list(ids), MOST_ROWS_NAMED)}.\n"
        f"Set {spell('precision', decimals(step))}, or export more decimals. If the model really "
        f"calls these outcomes impossible, set {spell('precision', 0)}."
    )
