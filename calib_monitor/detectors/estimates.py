"""How far off the findings put a model, in one shape for all detectors."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, RowMapping, Table, func, select

from calib_monitor.config import AlertKind
from calib_monitor.detectors.pockets.results import FoundPocket
from calib_monitor.detectors.segments.levels import SegmentLevel
from calib_monitor.findings import Finding, as_finding
from calib_monitor.numbers import figure, log_threshold, span
from calib_monitor.store.epochs import model_of
from calib_monitor.store.records import Query, record
from calib_monitor.store.schema import (
    audits,
    curves,
    early_periods,
    early_warnings,
    epochs,
    monitors,
    periods,
    pocket_searches,
    segments,
)


@dataclass(frozen=True)
class Estimate:
    """Of one finding. It was picked for standing out, so it tends to overstate the error."""

    kind: AlertKind
    epoch: int
    #: That of its alert, where a kind's alerts are about different rows.
    subject: str | None
    where: str
    since: str | None
    actual: float
    expected: float
    #: As a share of what was expected. None where that cannot be told.
    error: float | None
    #: On the scale on which 1/α raises the alert.
    log_e: float
    #: Where a column of amounts prices it.
    money: float | None = None

    def is_behind(self, kind: str, subject: str) -> bool:
        """Whether it belongs to its epoch's alert of this kind and subject."""
        return kind == self.kind and self.subject in (None, subject)


def read_estimates(connection: Connection, among: ColumnElement[bool]) -> dict[str, list[Estimate]]:
    """By monitor, those of its open epochs. `among` chooses the monitors."""
    found: dict[str, list[Estimate]] = defaultdict(list)
    for query, read in _KINDS:
        own = query.join_from(epochs, monitors).add_columns(
            monitors.c.name, *epochs.c["number", "settings"]
        )
        for row in connection.execute(own.where(among, epochs.c.ended_at.is_(None))).mappings():
            found[row["name"]] += read(row)
    return found


def _error(actual: float, expected: float) -> float | None:
    return abs(actual / expected - 1) if expected > 0 else None


def _located(
    kind: AlertKind, row: RowMapping, found: Finding, log_e: float, subject: str | None = None
) -> Estimate:
    mixed, totals = found.direction == "mixed", (found.actual, found.expected)
    where = f"predictions {span(figure(found.low), figure(found.high))}{', both ways' * mixed}"
    where = f"{subject}, {where}" if subject else where
    error = found.miss if mixed else _error(*totals)
    return Estimate(kind, row["number"], subject, where, found.start, *totals, error, log_e)


def _drift(row: RowMapping) -> Iterator[Estimate]:
    found = as_finding(row["diagnosis"])
    if found and row["log_e"] >= log_threshold(row["settings"]["alpha"]):
        yield _located("drift", row, found, row["peak"])
    elif row["peak"] is not None:  # The evidence has fallen back, so its diagnosis is noise.
        totals = row["actual"], row["expected"]
        yield Estimate(
            "drift", row["number"], None, "all rows", None, *totals, _error(*totals), row["peak"]
        )


def _early(row: RowMapping) -> Iterator[Estimate]:
    if document := row["diagnosis"]:
        found = Finding(**{key: x for key, x in document.items() if key != "scope"})
        yield replace(_located("early", row, found, row["peak"]), where="open periods")


def _segment(row: RowMapping) -> Iterator[Estimate]:
    level = record(SegmentLevel, row, diagnosis=as_finding(row["diagnosis"]))
    log_e = level.log_e - level.log_threshold + log_threshold(row["settings"]["alpha"])
    name, totals = level.name, (level.actual, level.expected)
    if level.diagnosis and level.log_e >= level.log_threshold:
        yield _located("segment", row, level.diagnosis, log_e, name)
    else:
        yield Estimate("segment", row["number"], name, name, None, *totals, _error(*totals), log_e)


def _pockets(row: RowMapping) -> Iterator[Estimate]:
    for one in (FoundPocket(**document) for document in row["pockets"]):
        totals, log_e = (one.actual, one.expected), min(one.log_e, row["log_e"])
        figures = *totals, _error(*totals), log_e, one.money
        yield Estimate("pocket", row["number"], None, one.rule, one.since, *figures)


def _audit(row: RowMapping) -> Iterator[Estimate]:
    if row["log_e"] < log_threshold(row["alpha"]):
        return
    totals = row["actual"], row["expected"]
    if (error := _error(*totals)) is not None and row["miscalibration"] and row["volume"]:
        # Errors that cancel in the total show in the deviance, to which each step adds noise.
        noise = row["steps"] * (row["dispersion"] or 1) / row["volume"]
        family = model_of(row["settings"]).distribution
        # The curve's volume is that of the audit's sample, if it took one.
        mean = row["expected"] * ((row["sample_rows"] or row["rows"]) / row["rows"]) / row["volume"]
        spread = max(row["miscalibration"] - noise, 0) * float(family.variance(np.array(mean)))
        error = max(error, math.sqrt(max(spread, 0)) / mean)
    where = f"all rows of {span(row['first_period'], row['period'])}"
    figures = *totals, error, row["log_e"]
    yield Estimate("audit", row["number"], row["period"], where, row["first_period"], *figures)


def _over(table: Table, value: ColumnElement[Any], name: str) -> ColumnElement[Any]:
    return select(value).where(table.c.epoch_id == epochs.c.id).label(name)


def _queries() -> Iterator[Query]:
    last = select(periods.c.log_e).where(
        periods.c.epoch_id == epochs.c.id, periods.c.position == epochs.c.periods
    )
    yield (
        select(
            epochs.c.diagnosis,
            last.label("log_e"),
            _over(periods, func.max(periods.c.log_e), "peak"),
            *(_over(periods, func.sum(periods.c[key]), key) for key in ("actual", "expected")),
        )
        .select_from(epochs)
        .where(epochs.c.alarm_period.is_not(None))
    )
    peak = _over(early_periods, func.max(early_periods.c.log_e), "peak")
    warned = select(early_warnings.c.diagnosis, peak).join_from(early_warnings, epochs)
    yield warned.where(early_warnings.c.alarm_period.is_not(None))
    yield select(segments).join_from(segments, epochs).where(segments.c.alarmed)
    searched = select(*pocket_searches.c["pockets", "log_e"]).join_from(pocket_searches, epochs)
    yield searched.where(pocket_searches.c.alarmed)
    sums = {"steps": func.count(), "volume": func.sum(curves.c.volume)}
    of_curve = (select(x).where(curves.c.audit_id == audits.c.id).label(k) for k, x in sums.items())
    yield select(audits, *of_curve).join_from(audits, epochs).where(audits.c.log_e > 0)


_KINDS = tuple(zip(_queries(), (_drift, _early, _segment, _pockets, _audit), strict=True))
