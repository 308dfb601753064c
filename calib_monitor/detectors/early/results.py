"""What the early warning finds and keeps, and what is said of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, RowMapping, select

from calib_monitor.detectors.early.baseline import Baseline
from calib_monitor.detectors.early.development import Development
from calib_monitor.findings import Finding
from calib_monitor.notices import Topic
from calib_monitor.numbers import format_evidence, format_ratio, format_total, log_threshold, span
from calib_monitor.store.epochs import Epoch, of_epoch
from calib_monitor.store.records import Query, records
from calib_monitor.store.schema import early_periods, early_warnings, holds

#: So many calendar periods make up the index that is quoted.
INDEX_PERIODS = 3
SPEED = (
    "A change in the speed of reporting can also cause this warning. The drift alert on closed "
    "periods can confirm it later."
)
KNOWN_TIME = (
    "{column} must be the day on which an event became known, such as the day a claim was "
    "reported. The day of the accident will not do: such events keep arriving for months that "
    "have already been counted, so every new month would look too good."
)
APPROXIMATE_EARLY = (
    "The guarantee is approximate, since it rests on a learned pattern, a dispersion or the "
    "distribution of shocks."
)
SINCE_REFERENCE = (
    "It tests for a change since the reference, and not whether the predictions are right. The "
    "guarantee is approximate, since the reference and the dispersion are estimates."
)
_SCOPES = {
    "settled": "",
    "open": "All open business has moved, as with inflation or a recession.",
    "new": "Only the business written since then has moved, as with a new tariff or channel.",
    "unclear": "It is too soon to say whether all open business has moved, or only new business.",
}


@dataclass(frozen=True)
class EarlyStep:
    """One calendar period's events, or its settled claims' cost, and the evidence after it."""

    period: str
    actual: float
    #: Under the pattern, or for like claims of the reference.
    expected: float
    log_e: float


@dataclass(frozen=True)
class EarlyFinding(Finding):
    #: Whether all "open" business has moved, or only "new" business; or that is "unclear". For
    #: amounts it is "settled".
    scope: str


@dataclass(frozen=True)
class Vintage:
    """An open cohort's events so far, and those expected by its age."""

    cohort: str
    age: int
    actual: float
    #: Under the pattern, and at the envelope's edges.
    expected: float
    low: float
    high: float


@dataclass(frozen=True)
class EarlyStatus:
    #: The calendar periods that have been counted.
    periods: int
    last_period: str | None
    log_e: float
    alarm_period: str | None
    #: What was known at the alarm.
    diagnosis: EarlyFinding | None
    #: What the next calendar period waits for, and the period at fault if somebody must look.
    waiting: str | None
    held_period: str | None
    summary: str


@dataclass(frozen=True)
class EarlyRecord:
    status: EarlyStatus
    settings: dict[str, Any]
    #: The pattern, its envelope and where they came from, once they are fixed.
    development: Development | Baseline | None
    approximate: bool
    history: tuple[EarlyStep, ...]
    vintages: tuple[Vintage, ...]


def early_standings() -> Query:
    """What `early_status` needs, for the caller to filter."""
    own = early_periods.c.epoch_id == early_warnings.c.epoch_id
    last = (
        select(column).where(own).order_by(early_periods.c.start.desc()).limit(1).label(column.name)
        for column in early_periods.c["period", "log_e"]
    )
    held = select(holds.c.period).filter_by(
        epoch_id=early_warnings.c.epoch_id, topic=Topic.EARLY, decision=None
    )
    shown = early_warnings.c["periods", "alarm_period", "diagnosis", "waiting"]
    return select(*shown, *last, held.label("held")).select_from(early_warnings)


def early_status(row: RowMapping, alpha: float) -> EarlyStatus:
    log_e = row["log_e"] or 0.0
    return EarlyStatus(
        periods=row["periods"],
        last_period=row["period"],
        log_e=log_e,
        alarm_period=row["alarm_period"],
        diagnosis=row["diagnosis"] and EarlyFinding(**row["diagnosis"]),
        waiting=row["waiting"],
        held_period=row["held"],
        summary=standing(row["periods"], row["period"], log_e, alpha, row["waiting"]),
    )


def load_early(connection: Connection, epoch: Epoch | None) -> EarlyRecord | None:
    details = early_warnings.c["settings", "development", "approximate", "vintages"]
    query = early_standings().add_columns(*details)
    row = connection.execute(query.filter_by(epoch_id=epoch and epoch.id)).mappings().first()
    if epoch is None or row is None:
        return None
    return EarlyRecord(
        early_status(row, epoch.settings["alpha"]),
        row["settings"],
        row["development"] and as_development(row["development"]),
        row["approximate"],
        records(connection, EarlyStep, of_epoch(early_periods, epoch).order_by("start")),
        tuple(Vintage(**vintage) for vintage in row["vintages"] or ()),
    )


def as_development(document: dict[str, Any]) -> Development | Baseline:
    return Baseline(**document) if "clock" in document else Development(**document)


def caveats(development: Development | Baseline | None, *, approximate: bool) -> tuple[str, str]:
    """What else can cause a warning, and what its guarantee rests on."""
    if isinstance(development, Baseline):
        return "", SINCE_REFERENCE
    return SPEED, APPROXIMATE_EARLY * approximate


def finding_sentence(finding: EarlyFinding | None) -> str:
    return f"{finding.sentence} {_SCOPES[finding.scope]}".strip() if finding else ""


def then_sentence(finding: EarlyFinding | None) -> str:
    """For a later reader, who must not take its figures for today's."""
    return f"The figures are those of that time. {finding_sentence(finding)}" if finding else ""


def since_sentence(status: EarlyStatus, history: Sequence[EarlyStep]) -> str:
    """Today's figures, from where the drift was thought to start."""
    start = status.diagnosis.start if status.diagnosis else status.alarm_period or ""
    if not (steps := [step for step in history if step.period >= start]):
        return ""
    actual, expected = sum(x.actual for x in steps), sum(x.expected for x in steps)
    return (
        f"Now, over all open business in {span(steps[0].period, steps[-1].period)}, actual / "
        f"expected is {format_ratio(actual, expected)} ({format_total(actual)} against "
        f"{format_total(expected)})."
    )


def index_sentence(history: Sequence[EarlyStep], baseline: Development | Baseline | None) -> str:
    """The inflation index of the latest periods. Empty for counts."""
    latest = [step for step in history if step.expected > 0][-INDEX_PERIODS:]
    if not (latest and isinstance(baseline, Baseline)):
        return ""
    index = sum(step.actual for step in latest) / sum(step.expected for step in latest)
    return (
        f"In {span(latest[0].period, latest[-1].period)} the inflation index is {100 * index:.0f} "
        f"against the reference, and {100 * index * baseline.level:.0f} against the predictions."
    )


def warning_sentence(period: str, finding: EarlyFinding | None) -> str:
    return f"Early warning in {period}. {then_sentence(finding)}".strip()


def standing(
    periods: int, last: str | None, log_e: float, alpha: float, waiting: str | None
) -> str:
    """Where the early warning stands, whether or not it has alerted."""
    waits = (waiting or "").partition("\n")[0]
    if not periods:
        return f"The early warning has not begun. {waits}".strip()
    return (
        f"The early evidence up to {last} is {format_evidence(log_e)}, and a warning needs "
        f"{format_evidence(log_threshold(alpha))}. {waits}"
    ).strip()
