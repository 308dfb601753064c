"""One year's tables, each against the initial year."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from calib_core.arrays import Floats
from calib_core.credit.validation import Area, concentration_test, herfindahl_index, variation
from calib_core.errors import InputError
from calib_monitor.backtest.yearly.migration import Customers, Migration
from calib_monitor.backtest.yearly.ranking import DefaultCounts, LossClasses
from calib_monitor.backtest.yearly.rows import ModelRows
from calib_monitor.config import Monitor
from calib_monitor.detectors.audit.grades import (
    MOST_GRADES,
    NO_GRADE,
    GradeSums,
    GradeTable,
    has_grade_tests,
)
from calib_monitor.numbers import listing, span
from calib_monitor.periods import Period
from calib_monitor.quality.inspection import Inspection

#: A mean estimate above this is an amount, and no rate.
LARGEST_RATE = 2.0


class NoYearError(InputError):
    """The model has no closed period in the year that was asked for."""


class YearHeldError(Exception):
    """The gate holds every period of the year."""


@dataclass(frozen=True)
class Discrimination:
    value: float | None
    error: float | None
    initial: float | None
    p_value: float | None
    generalised: bool


@dataclass(frozen=True)
class Concentration:
    index: float
    index_by_exposure: float | None
    cv: float
    initial_cv: float | None
    p_value: float | None


@dataclass(frozen=True)
class YearlyTables:
    name: str
    version: str | None
    alpha: float
    #: None for a file without times.
    year: str | None
    initial_year: str | None
    by_grade: GradeTable
    auc: Discrimination
    concentration: Concentration | None
    migration: Migration | None
    #: Periods of either year that failed the gate, and are left out.
    held: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Year:
    rows: ModelRows
    sums: GradeSums
    table: GradeTable
    area: Area | None
    customers: Customers | None


def require_credit_model(name: str, monitor: Monitor) -> None:
    if not has_grade_tests(monitor):
        what = "exposure_until: event" if monitor.yes_or_no else f"the family {monitor.family}"
        raise InputError(
            f"{name} has {what}, but these tables are for a PD (bernoulli or binomial) over a "
            "fixed horizon, or an LGD or CCF (bounded)"
        )


def yearly_tables(
    name: str, versions: Sequence[ModelRows], year: int | None = None, initial: int | None = None
) -> YearlyTables:
    """By default the last complete year, against the config's initial one or else the first."""
    if not any(rows.closed for rows in versions):
        raise NoYearError(f"{name} has no closed period yet; check the maturity")
    monitor = versions[0].monitor
    chosen, first = _choose_years(name, versions, year, initial)
    now = _read(name, versions, chosen, follow=True)
    given = monitor.initial if initial is None else type(monitor.initial)()
    needed = given.auc is None or (given.cv is None and now.sums.defaults)
    then = _read(name, versions, first) if first and needed else None
    before = then.area.value if given.auc is None and then and then.area else given.auc
    area = now.area
    migration, why = _migration(now, chosen)
    held = {p: cause for one in (then, now) if one for p, cause in one.rows.held.items()}
    notes = [
        *now.table.notes,
        *now.rows.notes,
        *_coverage(now, chosen),
        *_held(held),
        why,
        "There is no earlier year to compare with." * (then is None and before is None),
        f"The initial year is that of version {then.rows.version}."
        if then and then.rows.version != now.rows.version
        else "",
        "No column names the grades, so they are made from the predictions."
        * (not monitor.columns.grade),
    ]
    return YearlyTables(
        name,
        now.rows.version,
        monitor.alpha,
        chosen.label if monitor.columns.time else None,
        first.label if first and then else None,
        now.table,
        Discrimination(
            area.value if area else None,
            area.error if area else None,
            before,
            area.test(before) if area and before is not None else None,
            generalised=not now.sums.defaults,
        ),
        _concentration(now, then, given.cv),
        migration,
        tuple(period.label for period in sorted(held)),
        tuple(filter(None, notes)),
    )


def _year_of(period: Period) -> Period:
    return Period.containing(period.start, "year", period.year_starts)


def _choose_years(
    name: str, versions: Sequence[ModelRows], year: int | None, initial: int | None
) -> tuple[Period, Period | None]:
    monitor = versions[0].monitor
    closed = sorted({period for rows in versions for period in rows.closed})
    sizes = Counter(map(_year_of, closed))
    years = list(sizes)

    def named(number: int) -> Period:
        if found := [x for x in years if x.label.endswith(f"{number:04}")]:
            return found[0]
        known = span(years[0].label, years[-1].label)
        raise NoYearError(f"{name} has no closed period in {number}; choose a year of {known}")

    # Snapshots need only the start of their year, and yearly ones have no more.
    complete = len(years) == 1 or closed[-1].end >= years[-1].end or monitor.null.overlap > 1
    complete = complete or sizes[years[-1]] == sizes[years[-2]] == 1
    chosen = named(year) if year is not None else years[-1 if complete else -2]
    if initial is not None:
        if (first := named(initial)) >= chosen:
            raise InputError(f"--initial: {first} must be an earlier year than {chosen}")
        return chosen, first
    since = _year_of(monitor.first_period or closed[0])
    usual = next((x for x in years if x >= since), chosen)
    first = named(monitor.initial.year) if monitor.initial.year else usual
    return chosen, first if first < chosen else None


def _read(name: str, versions: Sequence[ModelRows], year: Period, *, follow: bool = False) -> _Year:
    """Of the version that has most rows in the year. `follow` prepares for the migration."""

    def periods(rows: ModelRows) -> list[Period]:
        return [period for period in rows.closed if _year_of(period) == year]

    rows = max(versions, key=lambda rows: sum(map(rows.sizes.__getitem__, periods(rows))))
    monitor, sums = rows.monitor, GradeSums(rows.monitor)
    ranking = DefaultCounts() if sums.defaults else LossClasses()
    known = follow and monitor.yes_or_no and monitor.columns.id and monitor.columns.time
    customers = Customers(rows, sums) if known else None

    def take(period: Period, taken: Inspection) -> None:
        ranking.add(taken.tested, sums.estimates)
        if customers:
            customers.add(period, taken)

    for period, inspection in rows.inspections(periods(rows)):
        sums.add(period, inspection, partial(take, period))
        if sums.is_complete:
            break
    if not sums.periods:
        if held := [cause for period, cause in rows.held.items() if _year_of(period) == year]:
            raise YearHeldError(f"{name} is held in {year}, and was not used.\n{held[0]}")
        raise NoYearError(f"{name} has no row to test in {year}; choose another year")
    if (table := sums.table()) is None:
        raise InputError(
            f"{name}: {monitor.columns.grade} has more than {MOST_GRADES} values in {year}; name "
            "the column of rating grades or pools"
        )
    mean = table.overall.expected / table.overall.rows
    if mean > LARGEST_RATE:
        raise InputError(
            f"{name} predicts {mean:,.4g} on average, but these tables are for rates such as an "
            "LGD of 0.45; give predictions and outcomes as shares of the exposure"
        )
    return _Year(rows, sums, table, ranking.area(), customers)


def _migration(now: _Year, year: Period) -> tuple[Migration | None, str]:
    if now.customers:
        return now.customers.migration(now.table, year)
    return (
        None,
        "Migration is left out, since it needs customers' ids and times." * now.sums.defaults,
    )


def _concentration(now: _Year, then: _Year | None, initial: float | None) -> Concentration | None:
    own, old = (
        {x.grade: x for x in one.table.grades if x.grade != NO_GRADE} if one else {}
        for one in (now, then)
    )
    # A grade that has emptied is still on the scale.
    scale = old if own.keys() < old.keys() else own
    if not now.sums.defaults or not own or len(scale) < 2:
        return None

    def padded(values: Sequence[float]) -> Floats:
        return np.array([*values, *[0.0] * (len(scale) - len(values))], float)

    sizes, amounts = padded([x.rows for x in own.values()]), [x.amount or 0 for x in own.values()]
    if initial is None and old:
        initial = variation(padded([x.rows for x in old.values()]))
    return Concentration(
        herfindahl_index(sizes),
        herfindahl_index(padded(amounts)) if any(amounts) else None,
        variation(sizes),
        initial,
        None if initial is None else concentration_test(sizes, initial),
    )


def _coverage(now: _Year, year: Period) -> list[str]:
    first, last = now.sums.periods[0], now.sums.periods[-1]
    whole = first.start < year.start + (first.end - first.start) and last.end >= year.end
    if whole or now.sums.snapshots or not now.rows.monitor.columns.time:
        return []
    return [f"The rows are those of {span(first.label, last.label)}."]


def _held(held: dict[Period, str]) -> list[str]:
    if not held:
        return []
    periods = listing([period.label for period in sorted(held)], 6)
    return [f"Held by the quality gate, and left out: {periods}. {held[min(held)]}"]
