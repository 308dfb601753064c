"""Guessing the columns' roles from their names and values, and the family from the outcomes."""

import re
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calib_app.init.features import MOST_PROPOSED, is_feature, ranked_miss
from calib_app.init.recording import is_part_year, yes_or_no_settings
from calib_core.arrays import Floats
from calib_core.families import FAMILIES
from calib_core.sample import WHOLE_SLACK
from calib_monitor.files import AmbiguityError, Days, Table
from calib_monitor.limits import VERSIONS
from calib_monitor.periods import PeriodKind, is_quarter_name
from calib_monitor.spelling.column import matches
from calib_monitor.spelling.times import first_fiscal

SAMPLE_ROWS = 20_000
MOST_SEGMENTS = 3
USUAL_FISCAL_START = 4
MOST_LEVELS = 50
#: The share of a column's cells that must fit a guess. The rest may be bad rows.
MOSTLY = 0.98

#: The words that suggest each role, the surest first. Roles are filled in this order, so that
#: predicted_claims is the prediction before it could be the outcome.
_WORDS = {
    "prediction": "prediction predicted pred expected forecast fitted estimate estimated pd "
    "probability prob model modelled score frequency freq premium lgd ccf",
    "exposure": "exposure expo trials obligors years duration",
    "weight": "weight weights",
    "outcome": "outcome actual observed realised realized target default defaulted defaults "
    "claims claim loss losses event events response bad label y severity cost paid incurred",
    "amount": "ead amount balance principal limit",
    "time": "scored scoring prediction start inception origination issue issued effective "
    "snapshot date time timestamp day month period year",
    "id": "id key policy loan contract account number nr no ref",
}
#: Times that follow the prediction, or have nothing to do with it.
_OTHER_TIMES = {"end", "expiry", "claim", "default", "loss", "paid", "birth", "dob", "maturity"}
#: The days on which a cost became final.
_SETTLED = {"settled", "settlement", "closed", "resolved", "finalised", "finalized"}
_VERSION_NAMES = (
    {"version"},
    *({word, "version"} for word in ("model", "tariff", "scorecard", "pd")),
)
_COUNT_WORDS = {"claims", "frequency", "freq", "count", "nb"}
_TRIAL_WORDS = {"trials", "obligors"}


@dataclass(frozen=True)
class Guess:
    """A role that no column fits is absent from `columns`."""

    columns: dict[str, str] = field(default_factory=dict)
    family: str = "poisson"
    reason: str = "what the outcomes are"
    period: PeriodKind = "month"
    segments: tuple[str, ...] = ()
    features: tuple[str, ...] = ()
    #: The month or quarter, where the time is a year.
    time_parts: tuple[str, ...] = ()
    #: Those without which these columns cannot be read.
    settings: dict[str, object] = field(default_factory=dict)


def guess_monitor(table: Table, family: str | None = None) -> Guess:
    sample = table.spread(SAMPLE_ROWS)
    numbers = {name: found for name in sample.names if (found := _numbers(sample, name)).size}
    columns = _version(sample) | _keys(sample, numbers)
    parts = _time_parts(sample, columns.get("time"))
    free = [name for name in numbers if name not in {*columns.values(), *parts}]
    columns |= _numeric_roles(free, numbers)
    # The whole of each chosen column is read, so that a doubt is raised now and not at a run.
    values = {
        role: table.numbers(name, words=role == "outcome")
        for role, name in columns.items()
        if role not in ("id", "time", "version")
    }
    guessed, reason = _family(columns, values)
    if "weight" not in columns and "exposure" in columns and _is_frequency(values):
        columns["weight"] = columns.pop("exposure")
    family = family or guessed
    settings = yes_or_no_settings(values) if FAMILIES[family].binary else {}
    if "exposure_until" not in settings:
        _fit_volumes(columns, family)
    days = None
    if time := columns.get("time"):
        starts = None if first_fiscal(table.column(time)) is None else USUAL_FISCAL_START
        days = table.times([time, *parts], ZoneInfo("UTC"), starts)
        settings |= {"year_starts": starts} if starts else {}
    settled = [x for x in sample.names if _words(x) & _SETTLED and x != time and x not in numbers]
    if settled and not FAMILIES[family].counts and _has_days(sample, settled[0]):
        columns["outcome_time"] = settled[0]
    others = [name for name in sample.names if name not in {*columns.values(), *numbers, *parts}]
    return Guess(
        columns,
        family,
        reason if family == guessed else "as you said",
        "month" if days is None else _period(days),
        tuple(name for name in others if _is_segment(sample, name))[:MOST_SEGMENTS],
        tuple(name for name in _features(sample, columns, numbers) if name not in parts),
        parts,
        settings,
    )


def _time_parts(table: Table, time: str | None) -> tuple[str, ...]:
    """The column that says which part of a bare year is meant."""
    if time is None or not matches(table.column(time).text, r"\d{4}(?:\.0*)?").any():
        return ()
    names = (x for x in table.names if x != time and ("month" in _words(x) or is_quarter_name(x)))
    return tuple(
        x
        for x in names
        if 2 * (~np.isnat(table.times([time, x], ZoneInfo("UTC"), 1))).sum() > len(table)
    )[:1]


def _features(table: Table, columns: dict[str, str], numbers: dict[str, Floats]) -> tuple[str, ...]:
    miss = None
    if {"prediction", "outcome"} <= columns.keys():
        outcome = table.numbers(columns["outcome"], words=True)
        miss = ranked_miss(table.numbers(columns["prediction"]), outcome)

    def fits(name: str) -> bool:
        if name not in numbers:
            labels = table.labels(name)
            return not _has_days(table, name) and is_feature(name, _words(name), labels, miss)
        try:
            values = pd.Series(table.numbers(name, words=True))
        except AmbiguityError:
            return False
        return is_feature(name, _words(name), values, miss)

    return tuple(filter(fits, (x for x in table.names if x not in columns.values())))[
        :MOST_PROPOSED
    ]


def _words(name: str) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def _named(role: str, names: list[str]) -> list[str]:
    """The names that suggest the role, the surest and then the shortest first."""
    words = _WORDS[role].split()
    ranks = {name: [n for n, word in enumerate(words) if word in _words(name)] for name in names}
    return sorted(filter(ranks.get, names), key=lambda name: (ranks[name][0], len(_words(name))))


def _mostly(flags: ArrayLike) -> bool:
    values = np.asarray(flags)
    return bool(values.size and values.mean() >= MOSTLY)


def _numbers(table: Table, name: str) -> Floats:
    """The column's numbers, or none if it is a column of something else."""
    try:
        values = table.numbers(name, words=True)
    except AmbiguityError:
        return np.array([0.5])
    known = values[np.isfinite(values)]
    return known if 2 * len(known) > table.labels(name).count() else np.empty(0)


def _whole(values: Floats) -> bool:
    return _mostly(values == np.rint(values))


def _has_days(table: Table, name: str) -> bool:
    try:
        return 2 * int((~np.isnat(table.times([name], ZoneInfo("UTC"), 1))).sum()) > len(table)
    except AmbiguityError:
        return True


def _version(table: Table) -> dict[str, str]:
    named = (name for name in table.names if _words(name) in _VERSION_NAMES)
    return next(({"version": x} for x in named if 0 < table.labels(x).nunique() <= VERSIONS), {})


def _keys(table: Table, numbers: dict[str, Floats]) -> dict[str, str]:
    """The time and the id."""
    candidates = [*_named("time", table.names), *(n for n in table.names if n not in numbers)]
    # A score of 2000 is no year, so a number must be named as a time outright.
    dated = [
        name
        for name in sorted(
            candidates, key=lambda n: (bool(_words(n) & (_OTHER_TIMES | _SETTLED)), n in numbers)
        )
        if _has_days(table, name) and not (name in numbers and _words(name) <= {"prediction"})
    ]
    columns = {"time": dated[0]} if dated else {}
    # A cancellation repeats the id of its policy.
    signed = [x for x in _named("exposure", list(numbers)) if (numbers[x] < 0).any()]
    policies = ~(table.numbers(signed[0]) < 0) if signed else np.ones(len(table), bool)
    for name in _named("id", table.names):
        keys = pd.DataFrame({key: table.labels(key) for key in (name, *columns.values())})[policies]
        fractional = name in numbers and not _whole(numbers[name])
        if name not in dated and not fractional and _mostly(~keys.duplicated()):
            return columns | {"id": name}
    return columns


def _numeric_roles(free: list[str], numbers: dict[str, Floats]) -> dict[str, str]:
    columns: dict[str, str] = {}

    def fill(role: str, names: list[str]) -> None:
        if names and role not in columns:
            columns[role] = names[0]
            free.remove(names[0])

    observed = {"actual", "observed", "realised", "realized"}
    predictions = _named("prediction", [name for name in free if not _words(name) & observed])
    fill("prediction", sorted(predictions, key=lambda name: _whole(numbers[name])))
    for role in ("exposure", "weight", "outcome", "amount"):
        fill(role, _named(role, free))
    fill("prediction", [name for name in free if not _whole(numbers[name])])
    fill("outcome", [name for name in free if set(numbers[name]) == {0, 1}])
    return columns


def _is_frequency(values: dict[str, Floats]) -> bool:
    """The outcome is a count divided by the exposure."""
    if "outcome" not in values or "exposure" not in values:
        return False
    events = values["outcome"] > 0
    outcome, counts = values["outcome"][events], (values["outcome"] * values["exposure"])[events]
    return not _whole(outcome) and _mostly(np.abs(counts - np.rint(counts)) <= WHOLE_SLACK)


def _family(columns: dict[str, str], values: dict[str, Floats]) -> tuple[str, str]:
    outcome = values.get("outcome", np.empty(0))
    outcome = outcome[np.isfinite(outcome)]
    if not outcome.size:
        return Guess.family, "only a default, since no outcomes were found"
    words = set().union(*map(_words, columns.values()))
    events = outcome[outcome != 0]
    small = not events.size or _mostly(events <= 1)
    plain = not {"exposure", "weight"} & set(columns)
    counts = not events.size or (_whole(events) and np.median(events) < 50)
    yes_or_no = _no_years(values) or is_part_year(values, told=False)
    binary = counts and small and not words & _COUNT_WORDS and yes_or_no
    prediction = values.get("prediction", np.empty(0))
    # Costs and fees take some loss rates beyond 0 and 1, and recoveries some claims below 0.
    rates = (
        _mostly((prediction >= 0) & (prediction <= 1))
        and np.mean(np.abs(outcome - 0.5) <= 0.6) > 0.6
    )
    net = _mostly(prediction > 0) and np.mean(outcome < 0) < 0.2 and bool(events.size)
    rules = (
        (not (_mostly(outcome >= 0) or rates or net), "normal", "some outcomes are negative"),
        (counts and words & _TRIAL_WORDS, "binomial", "the outcomes are events among trials"),
        (binary, "bernoulli", "each outcome is 0 or 1"),
        (counts or _is_frequency(values), "poisson", "the outcomes are counts"),
        ((small or rates) and plain, "bounded", "the outcomes are rates, from 0 to 1"),
        (_mostly(outcome != 0), "gamma", "the outcomes are positive amounts"),
        (True, "tweedie", "the outcomes are amounts, and many are 0"),
    )
    return next((family, reason) for holds, family, reason in rules if holds)


def _no_years(values: dict[str, Floats]) -> bool:
    """A bank's exposure is money. An insurer's is years, and makes even 0 and 1 counts."""
    return "exposure" not in values or _mostly(~(values["exposure"] <= 50))


def _fit_volumes(columns: dict[str, str], family: str) -> None:
    """Keep only the volumes that the family can take."""
    if FAMILIES[family].takes_volume:
        columns.pop("amount", None)
        if "exposure" in columns:
            columns.pop("weight", None)
        return
    columns.pop("weight", None)
    if exposure := columns.pop("exposure", None):
        columns["amount"] = exposure


def _period(days: Days) -> PeriodKind:
    """Months, unless the dates are coarser or cover only a few weeks."""
    known = np.unique(days[~np.isnat(days)])
    months = np.unique(known.astype("datetime64[M]")).astype(int)
    if len(months) < 3:
        return "week" if len(known) > 14 else "month"
    step = np.gcd.reduce(np.diff(months))
    return "year" if step % 12 == 0 else "quarter" if step % 3 == 0 else "month"


def _is_segment(table: Table, name: str) -> bool:
    levels = table.labels(name).nunique()
    return 2 <= levels <= min(MOST_LEVELS, len(table) / 2) and not _has_days(table, name)
