"""A correction as an SQL expression, in nothing but arithmetic, POWER and CASE."""

import math
from itertools import pairwise
from pathlib import Path

from sqlalchemy import Dialect, literal
from sqlalchemy.engine.default import DefaultDialect

from calib_core import Recalibration
from calib_core.arrays import REAL, UNIT
from calib_core.pockets.pocket import Condition
from calib_monitor.backtest.pocket_correction import PocketCorrection
from calib_monitor.backtest.refit import Correction
from calib_monitor.config import SourceConfig
from calib_monitor.urls import database_url


def dialect_of(source: SourceConfig | None = None, folder: Path = Path()) -> Dialect:
    """That of the source's database, or else the standard's."""
    url = source and source.url and database_url(source.url, folder, "source.url")
    dialect = url.get_dialect() if url else DefaultDialect
    return dialect(paramstyle="named")  # type: ignore[call-arg]


def expression(correction: Correction, prediction: str, dialect: Dialect) -> str:
    """`prediction` is the column's name. A null stays null."""
    column = dialect.identifier_preparer.quote(prediction)
    if isinstance(correction, Recalibration):
        return _pieces(correction, column)
    if isinstance(correction, PocketCorrection):
        return _by_pocket(correction, column, dialect)
    limits = correction.family.prediction_range
    if limits == REAL:
        return f"{_number(correction.level)} + {_number(correction.slope)} * {column}"

    def raised(term: str) -> str:
        return term if correction.slope == 1 else f"POWER({term}, {_number(correction.slope)})"

    scaled = f"{_number(math.exp(correction.level))} * {raised(column)}"
    return f"{scaled} / ({scaled} + {raised(f'(1 - {column})')})" if limits == UNIT else scaled


def _by_pocket(correction: PocketCorrection, column: str, dialect: Dialect) -> str:
    limits = correction.family.prediction_range
    effect, sign = (float, "+") if limits == REAL else (math.exp, "*")
    terms = [_number(effect(correction.level)), column]
    for pocket, shift in zip(correction.pockets, correction.shifts, strict=True):
        test = " AND ".join(_condition(each, dialect) for each in pocket.conditions)
        terms.append(
            f"CASE WHEN {test} THEN {_number(effect(shift))} ELSE {_number(effect(0))} END"
        )
    scaled = f" {sign} ".join(terms)
    return f"{scaled} / ({scaled} + (1 - {column}))" if limits == UNIT else scaled


def _condition(condition: Condition, dialect: Dialect) -> str:
    column = dialect.identifier_preparer.quote(condition.feature.name)
    if condition.missing:
        return f"{column} IS NULL"
    if condition.bounds:
        ends = zip((">", "<="), condition.bounds, strict=True)
        return " AND ".join(f"{column} {op} {_number(x)}" for op, x in ends if math.isfinite(x))

    def text(level: str) -> str:
        return str(literal(level).compile(dialect=dialect, compile_kwargs={"literal_binds": True}))

    if condition.level is not None:
        return f"{column} = {text(condition.level)}"
    return f"{column} NOT IN ({', '.join(map(text, condition.feature.levels))})"


def _pieces(mapping: Recalibration, column: str) -> str:
    knots = list(zip(mapping.prediction.tolist(), mapping.recalibrated.tolist(), strict=True))
    lines = [f"{column} <= {_number(knots[0][0])} THEN {_number(knots[0][1])}"]
    for (left, low), (right, high) in pairwise(knots):
        slope = (high - low) / (right - left)
        rise = f" + {_number(slope)} * ({column} - {_number(left)})" * (slope != 0)
        lines.append(f"{column} <= {_number(right)} THEN {_number(low)}{rise}")
    lines.append(f"{column} > {_number(knots[-1][0])} THEN {_number(knots[-1][1])}")
    return "\n".join(["CASE", *(f"  WHEN {line}" for line in lines), "END"])


def _number(value: float) -> str:
    """With an exponent, which makes it a float and not a decimal of few places."""
    text = repr(float(value))
    text += "e0" * ("e" not in text)
    return f"({text})" if text.startswith("-") else text
