"""The calendar months from the start of a drift to its alert, with and without early warning."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import Literal

import numpy as np

from calib_core.arrays import Floats
from calib_core.bets.design import BOOK
from calib_core.compiled import Progress
from calib_core.planning.book import Drift
from calib_core.planning.closed import ClosedRuns
from calib_core.planning.early import EarlyRuns
from calib_core.sequential.early_state import EarlyState
from calib_core.sequential.envelope import MOST_AGES, Envelope
from calib_core.sequential.settings import Settings
from calib_monitor.config.model import HORIZON_YEARS
from calib_monitor.periods import PERIODS_A_YEAR
from calib_monitor.planning.volumes import CLEAN_YEARS, Volumes

#: Business written from the start on, or all business that is open then.
Scope = Literal["new", "open"]

RUNS = 200
WATCHED_YEARS = 5
LEVELS = (0.05, 0.1, 0.25, 0.5, -0.1, -0.25)
SLOPE = 0.8
#: The sizes among which the smallest that is found is sought.
LADDER = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1, 1.5, 2)
#: What every monitor should be able to find, and within how many years.
NOTICEABLE, NOTICED_WITHIN = 0.25, 2


@dataclass(frozen=True)
class Delay:
    """In calendar months, with the maturity. None is more than `WATCHED_YEARS` beyond it."""

    median: float | None
    p90: float | None


@dataclass(frozen=True)
class Case:
    level: float
    slope: float
    scope: Scope
    closed: Delay
    early: Delay | None


@dataclass(frozen=True)
class Smallest:
    """The least change of new business's level that half of the runs find within `years`."""

    years: int
    closed: float | None
    #: With the early warning on as well.
    early: float | None


@dataclass(frozen=True)
class Plan:
    period: str
    span: tuple[str, str] | None
    rows: float
    expected: float
    dispersion: float | None
    maturity_months: float
    #: Where the early warning's pattern came from: "monitor" or "even". None without one.
    pattern: str | None
    cases: tuple[Case, ...]
    smallest: tuple[Smallest, ...]


class Planner:
    def __init__(self, volumes: Volumes, *, early: bool = True) -> None:
        self.volumes, self.book, calendar = volumes, volumes.typical, volumes.calendar
        self.year = PERIODS_A_YEAR[calendar.kind]
        start = date(2001, 1, 1)
        matured = start + calendar.maturity.delta
        self.maturity = (
            12 * (matured.year - start.year) + matured.month - 1 + (matured.day - 1) / 30
        )
        self.envelope, self.pattern = volumes.envelope, "monitor" if volumes.envelope else None
        model = volumes.model
        can_warn = self.book.null.family.counts and not (model.sampled or model.exposure_until)
        if not self.envelope and can_warn and 1 < calendar.ages <= MOST_AGES:
            shares = np.minimum((np.arange(calendar.ages) + 0.5) / (calendar.ages - 1), 1)
            self.envelope, self.pattern = Envelope.around(shares, 0.5), "even"
        clean = CLEAN_YEARS * self.year
        family = self.book.null.family
        bound = self.book.estimate.bound(family, BOOK) if family.takes_dispersion else None
        settings = Settings.of(
            self.book.null, volumes.model.alpha, HORIZON_YEARS * self.year, bound
        )
        self.closed = ClosedRuns(self.book, settings, clean, RUNS)
        self.early = None
        if early and self.envelope:
            fresh = EarlyState.initial(settings, self.envelope)
            self.early = EarlyRuns(self.book, fresh, clean, RUNS // 2)

    def closed_delay(self, drift: Drift, scope: Scope, months: float | None = None) -> Delay:
        """`months` cuts the search short, once it is known whether the median lies within them."""
        prediction, mean = self.book.cells.prediction, drift.of(self.book.cells)
        # In the cohorts that are open at the start, only the events still to come are moved.
        rest = 1 - self.envelope.pattern[-2::-1] if scope == "open" and self.envelope else ()
        shares = [*rest, 1.0]
        evidence = self.closed.evidence(
            lambda at: prediction + (mean - prediction) * shares[min(at, len(rest))]
        )
        return self._delay(evidence, self.maturity - len(rest) * 12 / self.year, months)

    def early_delay(self, drift: Drift, scope: Scope, months: float | None = None) -> Delay | None:
        if self.early is None:
            return None
        prediction, mean = self.book.cells.prediction, drift.of(self.book.cells)
        evidence = self.early.evidence(
            lambda _, cohort: mean if scope == "open" or cohort >= 0 else prediction
        )
        return self._delay(evidence, 0, months)

    def _delay(self, evidence: Iterator[Floats], lag: float, months: float | None) -> Delay:
        limit = months or self.maturity + 12 * WATCHED_YEARS
        periods = max(math.floor((limit - lag) * self.year / 12 + 1e-9), 0)
        times: dict[float, float] = {}
        found, threshold = np.array(False), -math.log(self.volumes.model.alpha)
        for period, log_e in enumerate(islice(evidence, periods), 1):
            found = found | (log_e >= threshold)
            for share in (0.5, 0.9):
                if np.mean(found) >= share:
                    times.setdefault(share, round(max(period * 12 / self.year + lag, 0), 2))
            if (0.5 if months else 0.9) in times:
                break
        return Delay(times.get(0.5), times.get(0.9))

    def level(self, size: float) -> Drift:
        """A rise, or where only predictions that are too high count, a fall by that factor."""
        return Drift(1 + size if 1 in self.book.null.signs else 1 / (1 + size))

    def finds(self, size: float, years: int, *, early: bool) -> bool:
        method = self.early_delay if early else self.closed_delay
        delay = method(self.level(size), "new", 12 * years)
        return bool(delay and delay.median is not None)

    def smallest(self, years: int) -> Smallest:
        def first_found(below: int, *, early: bool) -> int:
            return bisect_left(
                LADDER, True, 0, below, key=lambda x: self.finds(x, years, early=early)
            )

        def size(at: int) -> float | None:
            return round(self.level(LADDER[at]).level - 1, 4) if at < len(LADDER) else None

        closed = both = first_found(len(LADDER), early=False)
        # Searches that fail are long, and with a short maturity the first one does.
        if closed and self.finds(LADDER[closed - 1], years, early=True):
            both = first_found(closed - 1, early=True)
        return Smallest(years, size(closed), size(both) if self.early else None)


def make_plan(volumes: Volumes, progress: Progress | None = None) -> Plan:
    with np.errstate(all="ignore"):
        planner, book = Planner(volumes), volumes.typical
        drifts = [Drift(1 + size) for size in LEVELS if math.copysign(1, size) in book.null.signs]
        drifts += [Drift(slope=SLOPE)] * bool(np.ptp(book.cells.prediction) > 0)
        scopes: tuple[Scope, ...] = ("new", "open") if planner.early else ("new",)
        work = [(scope, drift) for scope in scopes for drift in drifts]
        cases, smallest, tell = [], [], progress or (lambda share: None)
        for done, (scope, drift) in enumerate(work):
            tell(done / (len(work) + 4))
            closed, early = planner.closed_delay(drift, scope), planner.early_delay(drift, scope)
            cases.append(Case(drift.level, drift.slope, scope, closed, early))
        for years in (1, 2):
            smallest.append(planner.smallest(years))
            tell((len(work) + 2 * years) / (len(work) + 4))
    return Plan(
        volumes.calendar.kind,
        volumes.span,
        book.rows,
        book.cells.expected,
        book.estimate.value if book.null.family.takes_dispersion else None,
        planner.maturity,
        planner.pattern,
        tuple(cases),
        tuple(smallest),
    )


def is_too_slow(volumes: Volumes) -> bool:
    """Whether the monitor, as configured, would more often than not miss a large drift."""
    with np.errstate(all="ignore"):
        planner = Planner(volumes, early=volumes.envelope is not None)
        return not any(
            planner.finds(NOTICEABLE, NOTICED_WITHIN, early=early) for early in (False, True)
        )
