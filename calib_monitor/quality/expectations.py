"""The user's own expectations: some judge each row alone, and others a period as a whole."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from calib_core.arrays import Ints
from calib_monitor.config import Expectation, near_miss
from calib_monitor.errors import ConfigError
from calib_monitor.quality import checker
from calib_monitor.secrets import describe
from calib_monitor.sources.cells import as_text

#: In the names of expectations whose verdict on a row depends on the other rows.
_RELATIVE = ("values_to_be_unique", "compound_columns", "z_scores", "_type")
#: These would see only the columns that were read, or an order that no source promises.
_UNSUITED = ("table_column", "creasing", "query", "other_table", "unexpected_rows")
_COMPARING = re.compile(r"expect_column_(values|mean|median|min|max|sum|stdev)_to_be_between")


@dataclass(frozen=True)
class OwnExpectation:
    config: Expectation
    #: As Great Expectations takes it.
    loaded: Any

    @property
    def title(self) -> str:
        columns = ", ".join(self.config.columns)
        return f"{self.config.type} on {columns}" if columns else self.config.type

    @property
    def sets_aside(self) -> bool:
        """With `mostly`, the user allows some unexpected rows, and so they are kept."""
        return bool(getattr(self.loaded, "mostly", None) == 1)

    @property
    def row_by_row(self) -> bool:
        """Whether it can be checked on several periods at once."""
        return self.sets_aside and not self._is_relative

    @property
    def share_allowed(self) -> bool:
        """Whether it judges each row alone, and allows some to be unexpected."""
        return getattr(self.loaded, "mostly", 1) < 1 and not self._is_relative

    @property
    def _is_relative(self) -> bool:
        return any(word in self.config.type for word in _RELATIVE)

    def verdict(self, frame: pd.DataFrame) -> checker.Verdict:
        return verdicts([self], frame)[0]

    def of_parts(self, parts: Sequence[checker.Verdict]) -> checker.Verdict:
        """For one that has a `share_allowed`, the verdict on all rows from those on their parts."""
        rows = np.concatenate([x.unexpected for x in parts if x.unexpected is not None])
        judged = sum(part.judged for part in parts)
        met = not judged or (judged - len(rows)) / judged >= self.loaded.mostly
        return checker.Verdict(met, rows, judged=judged)

    def bound_to(self, columns: dict[str, Any]) -> Any:
        """The expectation on these columns. Where it compares text with numbers or dates, as
        it would in SQLite or a file, it adds a converted column and looks at that."""
        loaded = self.loaded
        if not _COMPARING.fullmatch(self.config.type):
            return loaded
        column = columns[loaded.column]
        converted = _comparable(column, loaded.min_value, loaded.max_value)
        if converted is column:
            return loaded
        name = "_" * max(map(len, columns)) + "converted"
        columns[name] = converted
        return loaded.copy(update={"column": name})

    def reasons(self, extra: pd.DataFrame, rows: Ints) -> list[str]:
        names = self.config.columns
        return [
            " and ".join(map(_quoted, names, values)) + f"; it fails {self.config.type}"
            for values in extra[names].iloc[rows].itertuples(index=False)
        ]

    def failure(self, verdict: checker.Verdict) -> str:
        if verdict.error:
            return f"{self.title} could not be checked: {describe(Exception(verdict.error))}"
        if verdict.unexpected is not None:
            return f"{self.title} failed: {len(verdict.unexpected):,} of its rows are unexpected"
        found = verdict.observed
        shown = f"{found:.6g}" if isinstance(found, float) else str(found)[:200]
        return f"{self.title} failed: it found {shown}"


def verdicts(own: Sequence[OwnExpectation], frame: pd.DataFrame) -> list[checker.Verdict]:
    columns: dict[str, Any] = {str(name): column for name, column in frame.items()}
    expectations = [one.bound_to(columns) for one in own]
    return checker.validate(pd.DataFrame(columns, frame.index, copy=False), expectations)


def load_expectations(configs: Sequence[Expectation]) -> list[OwnExpectation]:
    return [
        OwnExpectation(config, _load(config, f"quality.expectations.{position}"))
        for position, config in enumerate(configs)
    ]


def _load(config: Expectation, place: str) -> Any:
    registry = checker.library().expectations.registry
    known = registry.list_registered_expectation_implementations()
    if config.type not in known:
        cure = near_miss(config.type, known)
        raise ConfigError(f"{place}.type: there is no expectation {config.type!r}; {cure}")
    if any(word in config.type for word in _UNSUITED):
        raise ConfigError(
            f"{place}.type: {config.type} cannot be used here; choose one that looks at the "
            "values of named columns in any order, or at the number of rows"
        )
    keys = list(registry.get_expectation_impl(config.type).__fields__)
    for key in config.arguments.keys() - keys:
        raise ConfigError(f"{place}.kwargs: there is no key {key!r}; {near_miss(key, keys)}")
    try:
        # The gate needs the whole list of rows, and the errors, whatever the user asks for.
        return checker.expectation(config.type, _without_format(config.arguments))
    except Exception as error:  # Each expectation raises what its author chose.
        raise ConfigError(f"{place}.kwargs: {' '.join(str(error).split())[:300]}") from None


def _without_format(arguments: dict[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in arguments.items() if k not in ("result_format", "catch_exceptions")}


def _comparable(column: "pd.Series[Any]", low: object, high: object) -> "pd.Series[Any]":
    """The column under the type of its bounds. What cannot be read comes to lie beyond them."""
    bound = high if low is None else low
    beyond: Any
    converted: pd.Series[Any]
    if isinstance(bound, date):
        moments = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
        converted = moments.dt.date.where(moments.notna(), None)
        beyond = date.max if low is None else date.min
        if isinstance(bound, datetime):
            converted = moments if bound.tzinfo else moments.dt.tz_localize(None)
            beyond = datetime.combine(beyond, datetime.min.time(), converted.dt.tz)
    elif pd.api.types.is_numeric_dtype(column):
        return column
    else:
        converted = pd.to_numeric(column, errors="coerce").astype(float)
        beyond = math.inf if low is None else -math.inf
    return converted.mask(converted.isna() & column.notna() & (column != ""), beyond)


def _quoted(name: str, value: object) -> str:
    text = as_text(value)
    if text is None:
        return f"{name} is missing"
    return f"{name} is {text[:40]!r}" if isinstance(value, str) else f"{name} is {text[:40]}"
