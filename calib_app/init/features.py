"""Which columns could be features: known when the prediction is made, and no id or date."""

from typing import Any

import numpy as np
import pandas as pd

from calib_core.arrays import Floats, Ints
from calib_core.columns import Column, WholeColumn
from calib_core.features import Feature

MOST_PROPOSED = 10
#: Words for what identifies a row, dates it, follows its outcome, or is a model's own output.
_IDS = "id ids key uuid guid ref nr no index row email phone iban name"
_DATES = "date time timestamp day month quarter period dt dob birth at on"
_AFTERWARDS = (
    "outcome actual observed realised realized target label default defaulted defaults claim "
    "claims nclaims loss losses paid payment payments pymnt incurred reserve reserves recovery "
    "recoveries recovered settled settlement closed status cured cure arrears dpd writeoff "
    "written chargeoff charged cost costs severity event events bad lapsed cancelled fraud"
)
_OUTPUTS = "prediction predicted pred expected fitted forecast challenger residual version"
_UNFIT = frozenset(f"{_IDS} {_DATES} {_AFTERWARDS} {_OUTPUTS}".split())
#: With one of these, a word of the outcome speaks of the past.
_PAST = frozenset({"prior", "previous", "past", "history"})
#: A column that explains this share of what the predictions leave open has seen the outcome.
_LEAK = 0.25


def is_feature(name: str, words: set[str], labels: "pd.Series[Any]", miss: Floats | None) -> bool:
    """`miss` is each row's outcome, ranked among the rows with a like prediction."""
    if words & _UNFIT and not words & _PAST:
        return False
    column = Column({name: labels}, name, None)
    distinct = len(column.text[1])
    if distinct < 2:
        return False
    if (whole_column := WholeColumn.single(column)).holds_numbers:
        values = column.numbers[np.isfinite(column.numbers)]
        whole = np.all(values == np.rint(values))
        if whole and (distinct > 0.9 * column.given or _are_dates(values)):
            return False
    elif distinct > column.given / 5:
        return False
    return miss is None or _explained(Feature.learn(whole_column, 30).codes(column), miss) < _LEAK


def ranked_miss(prediction: Floats, outcome: Floats) -> Floats:
    ranks = pd.Series(outcome).rank(pct=True)
    like = np.ceil(20 * pd.Series(prediction).rank(pct=True))
    return np.nan_to_num((ranks - ranks.groupby(like).transform("mean")).to_numpy())


def _are_dates(values: Floats) -> bool:
    """Such as 202403 or 20240315."""
    months = np.where(values > 1e7, values // 100, values)
    return bool(np.all((months > 190_000) & (months < 210_000) & ((months - 1) % 100 < 12)))


def _explained(cells: Ints, miss: Floats) -> float:
    """The adjusted R² of the cells' means."""
    means = pd.Series(miss).groupby(cells).transform("mean").to_numpy()
    free = len(miss) - len(np.unique(cells))
    if free <= 0 or not miss.any():
        return 0.0
    return float(1 - np.sum((miss - means) ** 2) / free / np.var(miss, ddof=1))
