"""A correction learnt from a monitor's own rows, and which kind does best on other periods."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import starmap
from typing import Literal

import numpy as np
import pandas as pd

from calib_core import NotDefinedError, Recalibration, recalibrate
from calib_core.arrays import Floats
from calib_core.compiled import Progress
from calib_core.curves.line import Line, fit_line
from calib_core.errors import InputError
from calib_core.families import Bernoulli, Sampled
from calib_monitor.backtest.learning import FeaturedRows
from calib_monitor.backtest.pocket_correction import PocketCorrection, fit_pockets
from calib_monitor.config import Config, Model, Monitor
from calib_monitor.detectors.base import Turn
from calib_monitor.detectors.pockets.results import load_pockets
from calib_monitor.findings import still_supported
from calib_monitor.notices import Topic
from calib_monitor.numbers import counted, span
from calib_monitor.periods import PERIODS_A_YEAR, Period, now
from calib_monitor.quality.causes import Cause
from calib_monitor.quality.look import Look, looking
from calib_monitor.quality.maturity import develops, undeveloped
from calib_monitor.quality.screen import as_key
from calib_monitor.sources.parts import Selection
from calib_monitor.store import open_store
from calib_monitor.store.epochs import counted_periods, find_epoch, list_periods, require_same
from calib_monitor.store.members import member_value, one_monitor
from calib_monitor.store.quality import current_holds

Method = Literal["factor", "line", "isotonic", "pockets"]
#: The simplest first, which wins a tie.
METHODS: dict[Method, str] = {
    "factor": "one factor",
    "line": "a level and a slope",
    "isotonic": "an isotonic mapping",
    "pockets": "a factor for each pocket",
}
Correction = Line | Recalibration | PocketCorrection
FOLDS = 5
_REASONS = {
    "given": "",
    "drift": " That is since the drift's likely start, which was picked for standing out, so the "
    "correction may overshoot.",
    "pocket": " That is since the pocket's likely start, which was picked for standing out, so the "
    "correction may overshoot.",
    "recent": " No drift stands out now, so these are the latest periods.",
}


@dataclass(frozen=True)
class Isotonic:
    """The options of an isotonic mapping."""

    bags: int = 0
    smooth: bool = True
    seed: int = 0
    progress: Progress | None = None

    def fit(self, rows: FeaturedRows) -> Recalibration:
        # Bags resample rows, for which sums cannot stand.
        return recalibrate(rows.sample if self.bags else rows.whole, **vars(self))


PLAIN = Isotonic()


@dataclass(frozen=True)
class Window:
    samples: Mapping[Period, FeaturedRows]
    #: Why it begins where it does: "given", "drift", "pocket", or "recent" for want of either.
    reason: str

    def __str__(self) -> str:
        covered = span(min(self.samples).label, max(self.samples).label)
        return (
            f"Learnt from {covered} ({counted(len(self.samples), 'period')})."
            + _REASONS[self.reason]
        )


@dataclass(frozen=True)
class HeldOut:
    """Mean deviances of periods, each under a correction that was learnt without it."""

    uncorrected: float
    corrected: Mapping[Method, float]
    #: The rows that they are of, where those are a sample.
    sampled: int | None = None

    @property
    def best(self) -> Method:
        least = min(self.corrected.values()) + 1e-9 * self.uncorrected
        return next(method for method, loss in self.corrected.items() if loss <= least)

    def __str__(self) -> str:
        best = f"Of the corrections, {METHODS[self.best]} does best on held-out periods."
        if self.sampled:
            best += f" The deviances are those of a sample of {self.sampled:,} rows."
        if self.corrected[self.best] < self.uncorrected:
            return best
        return f"{best} Even so, the predictions do better there as they are."


def check_correctable(model: Model) -> None:
    if model.exposure_until:
        raise InputError(
            "recalibrate does not take exposure_until, since a correction of part-years is none of "
            "the yearly chance. `check` gives actual / expected, by which to scale the table"
        )


def as_stated(correction: Correction) -> Correction:
    """For predictions on the model's own scale, where the rows were a sample."""
    family = correction.family
    if not isinstance(family, Sampled):
        return correction
    if isinstance(correction, PocketCorrection):
        raise InputError("pockets cannot be corrected on sampled rows; choose another --method")
    if isinstance(correction, Line):  # Sampling adds one number to every logit.
        level = correction.level + (1 - correction.slope) * math.log(family.share)
        return Line(Bernoulli(), level, correction.slope)
    knots = map(family.stated, (correction.prediction, correction.recalibrated))
    return Recalibration(Bernoulli(), *knots)


def monitor_rows(config: Config, name: str, since: date | None, method: Method | None) -> Window:
    """The counted periods from `since`, or a finding's likely start, or else of the last year."""
    monitor = config.monitor(name)
    check_correctable(monitor)
    with open_store(config, create=False) as store, store.reading() as connection:
        found = find_epoch(connection, one_monitor(connection, config, name))
        history = counted_periods(connection, found) if found else {}
        steps, search = list_periods(connection, found), load_pockets(connection, found)
        held = current_holds(connection, found).get(Topic.MAIN) if found else None
    if held and held.cause is Cause.UNDEVELOPED and not history:
        raise InputError(f"no correction is learnt from {name}. {held.message}")
    if not (history and found):
        raise InputError(f"{name} has counted no period yet; `calibwatch run {name}` does that")
    require_same(found, found.settings, monitor.evidence_settings())
    drift = found.alarm_period and still_supported(found.diagnosis, steps[-1].log_e, monitor.alpha)
    if since:
        reason, chosen = "given", [period for period in history if period.end > since]
    elif search and search.pockets and (method == "pockets" or not drift):
        began = search.pockets[0].since or ""
        reason, chosen = "pocket", [period for period in history if period.label >= began]
    elif drift:
        reason, chosen = "drift", [p for p in history if p.label >= drift.start]
    else:
        reason, chosen = "recent", list(history)[-max(PERIODS_A_YEAR[monitor.period], 2) :]
    if not chosen:
        raise InputError(f"--since: the last period that {name} has counted is {max(history)}")

    selection = Selection(member_value(config, name), found.version)

    def read(look: Look) -> dict[Period, FeaturedRows]:
        triangle = look.source.triangle(None) if develops(monitor) else {}
        if young := undeveloped(triangle, chosen, monitor, look.today, as_key):
            raise InputError(f"no correction is learnt from {name}. {young[1].message}")
        parts = look.counted_again({period: history[period] for period in chosen})
        return FeaturedRows.of(starmap(Turn, parts), monitor)

    if not (samples := looking(monitor, config.folder, now(), read, selection)):
        raise InputError(f"the source no longer has usable rows from {chosen[0]} on")
    return Window(samples, reason)


def fit(
    rows: FeaturedRows, method: Method, monitor: Monitor, isotonic: Isotonic = PLAIN
) -> Correction:
    if method == "pockets":
        return fit_pockets(rows, monitor)
    if method == "isotonic":
        return isotonic.fit(rows)
    return fit_line(rows.whole, slope=method == "line")


def sample_sentence(rows: FeaturedRows, method: Method, isotonic: Isotonic) -> str:
    """Empty where every row was held."""
    if not rows.sums:
        return ""
    sample = f"a sample of {len(rows.sample):,}, chosen without regard to outcomes"
    if method == "pockets" or (method == "isotonic" and isotonic.bags):
        return f"Of the {rows.sums.rows:,} rows, the correction was learnt from {sample}."
    return (
        f"The correction was learnt from all {rows.sums.rows:,} rows, summed in narrow ranges of "
        "their predictions."
    )


def corrected(correction: Correction, predictions: Floats, features: pd.DataFrame) -> Floats:
    if isinstance(correction, PocketCorrection):
        return correction.apply(predictions, features)
    return correction.apply(predictions)


def held_out(
    periods: Sequence[FeaturedRows], monitor: Monitor, isotonic: Isotonic = PLAIN
) -> HeldOut | None:
    """Each run of periods is left out in turn, with the neighbours that share its events.

    None where that leaves nothing to learn from, or too few events.
    """
    if len(periods) < 2:
        return None
    family, overlap = periods[0].sample.family, monitor.null.overlap
    methods = [
        method
        for method in METHODS
        if method != "pockets" or (monitor.features and not monitor.sampled)
    ]
    losses, volume = np.zeros(1 + len(methods)), 0.0
    for fold in np.array_split(np.arange(len(periods)), min(FOLDS, len(periods))):
        apart = [*periods[: max(fold[0] - overlap + 1, 0)], *periods[fold[-1] + overlap :]]
        if not any(len(rows.sample) for rows in apart):
            continue
        learning = FeaturedRows.pooled(apart)
        rows = FeaturedRows.pooled(periods[fold[0] : fold[-1] + 1])
        # A failed certainty would make every deviance but one infinite.
        rows = rows.take(np.isfinite(family.link(rows.sample.prediction)))
        try:
            corrections = [fit(learning, method, monitor, isotonic) for method in methods]
        except NotDefinedError:
            return None
        test = rows.sample
        means = [corrected(each, test.prediction, rows.features) for each in corrections]
        losses += [
            test.volume @ family.deviance(test.outcome, x) for x in (test.prediction, *means)
        ]
        volume += float(test.volume.sum())
    if not volume:
        return None
    uncorrected, *scores = (losses / volume).tolist()
    sampled = sum(len(rows.sample) for rows in periods) if periods[0].sums else None
    return HeldOut(uncorrected, dict(zip(methods, scores, strict=True)), sampled)
