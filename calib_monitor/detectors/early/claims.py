"""Every claim or default in the source, with its clock and the day on which it settled."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from calib_core.arrays import Bools
from calib_core.sequential.settlements import Settled, operational_time
from calib_monitor.config import Monitor
from calib_monitor.detectors.early.cohorts import without_outcome_checks
from calib_monitor.detectors.seasons import season_factor
from calib_monitor.numbers import counted
from calib_monitor.periods import Period
from calib_monitor.quality.causes import Cause, Hold
from calib_monitor.quality.gate import inspect_rows
from calib_monitor.quality.look import Look
from calib_monitor.sources.base import row_name
from calib_monitor.sources.batches import event_batches
from calib_monitor.sources.cells import as_text
from calib_monitor.sources.changes import require_match
from calib_monitor.sources.rows import Rows
from calib_monitor.totals import Totals

#: Open claims are taken to be in the source if so many of the latest cohort's claims are.
OPEN_SHARE = 0.05
EXAMPLES = 5


@dataclass(frozen=True)
class Claims:
    """A line for each, with the columns of `_lines`."""

    frame: pd.DataFrame
    monitor: Monitor

    @classmethod
    def read(cls, look: Look, since: Period | None, through: Period) -> Self:
        """A claim's operational time depends on its whole cohort, so all are read."""
        monitor, totals = look.monitor, look.totals(since)
        cohorts, parts = [period for period in totals if period <= through], []
        for batch in event_batches(cohorts, totals):
            if monitor.outcomes:
                rows = look.source.read_eventful(batch)
            else:
                rows = look.source.read(batch, events=True)
            for period, own in zip(batch, rows.totals(len(batch)), strict=True):
                then = totals[period]
                # Claims keep settling meanwhile, and those count for nothing yet.
                if abs(own.outcome) < 0.99 * abs(then.outcome):
                    require_match(period, then, replace(then, outcome=own.outcome))
                elif not monitor.outcomes:
                    require_match(period, replace(then, outcome=own.outcome), own)
            parts.append(_lines(rows, batch, monitor))
        return cls(pd.concat(parts, ignore_index=True), monitor)

    @property
    def likely_clock(self) -> str:
        """Only with its open claims is a cohort's size known."""
        latest = self.frame[self.frame["cohort"] == self.frame["cohort"].max()]
        return "operational" if latest["settled_on"].isna().mean() >= OPEN_SHARE else "age"

    def settled(self, clock: str) -> Settled:
        """All lines, of which only those `tested` are fit for use."""
        frame = self.frame
        age = (frame["settled_on"] - frame["day"]).dt.days.to_numpy(float, na_value=np.inf)
        if clock == "operational":
            days = (frame["settled_on"] - frame["day"].min()).dt.days
            age = operational_time(
                frame["cohort"].to_numpy(), days.to_numpy(float, na_value=np.inf)
            )
        return Settled(age, frame["prediction"].to_numpy(), frame["cost"].to_numpy())

    def between(self, first: Period | None, last: Period) -> Bools:
        """The lines that settled in these calendar periods."""
        days = self.frame["settled_on"].to_numpy()
        within = days < np.datetime64(last.end)
        return np.asarray(within & (days >= np.datetime64(first.start)) if first else within)

    @property
    def tested(self) -> Bools:
        frame, outcomes = self.frame, self.monitor.distribution.outcome_range
        fit = frame["fault"].isna() & (frame["prediction"] > 0)
        return np.asarray(fit & outcomes.contains(frame["cost"].to_numpy()))

    def holds(self, lines: Bools) -> Iterator[Hold]:
        """Why these settled claims must wait."""
        own, outcomes = self.frame[lines], self.monitor.distribution.outcome_range
        bad = own[own["fault"].notna()]
        costs = own["cost"][own["fault"].isna() & (own["cost"] != 0)].to_numpy()
        if beyond := int(np.count_nonzero(~outcomes.contains(costs))):
            yield Hold(
                Cause.OUT_OF_RANGE,
                f"{counted(beyond, 'settled claim')} lie outside the family's range, and leaving "
                "them out would bias the index. Set `outcome_range: any`, or a `cap`.",
            )
        if len(bad) > self.monitor.quality.max_bad_share * len(own):
            examples = [f"- {x.name}: {x.fault}" for x in bad.head(EXAMPLES).itertuples()]
            head = f"Bad settled claims: {len(bad):,} of {len(own):,}.\nFor example:"
            yield Hold(Cause.BAD_ROWS, "\n".join([head, *examples]))

    def totals(self, lines: Bools) -> Totals:
        return Totals(int(lines.sum()), outcome=float(self.frame["cost"][lines].sum()))


def _lines(rows: Rows, batch: list[Period], monitor: Monitor) -> pd.DataFrame:
    events, prediction = rows.events, rows.numbers["prediction"]
    assert events is not None
    # The gate judges all but the outcome, which an open claim does not have yet.
    numbers = pd.DataFrame({"prediction": prediction, "outcome": prediction})
    neutral = replace(rows, numbers=numbers, events=None)
    uncapped = without_outcome_checks(monitor).model_copy(update={"cap": None})
    gate = inspect_rows(neutral, uncapped, expectations=uncapped.quality.expectations)
    fault = np.full(len(events.row), None, object)
    fault[events.known_on < events.row_day] = f"{monitor.outcome_time} is before the row's own time"
    fault[np.isnan(events.count)] = "its cost is missing, or no number"
    fault[~np.isin(events.row, gate.kept)] = "its id is repeated, or its row is bad"
    names = np.full(len(events.row), None, object)
    for at in np.flatnonzero(pd.notna(fault) & ~np.isnat(events.known_on)):
        names[at] = row_name(map(as_text, rows.ids.iloc[events.row[at]].tolist()))
    position = rows.period[events.row]
    seasons = np.array([season_factor(monitor.seasons, period) for period in batch])
    columns = {
        "cohort": np.array([period.number for period in batch])[position],
        "day": events.row_day.astype("datetime64[s]"),
        "settled_on": events.known_on.astype("datetime64[s]"),
        "prediction": prediction.to_numpy()[events.row] * seasons[position],
        "cost": np.clip(events.count, *monitor.cap_ends),
        "name": names,
        "fault": fault,
    }
    return pd.DataFrame(columns)
