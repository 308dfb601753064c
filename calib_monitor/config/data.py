"""The sections that say where a monitor's rows are, and what makes them fit for use."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from calib_monitor.config.fields import (
    FilePath,
    Length,
    Name,
    Names,
    SecretText,
    Section,
    as_list,
)

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400}


@dataclass(frozen=True)
class Timeout:
    """A length of time on the clock, where `Length` is one on the calendar."""

    count: int
    unit: str

    @classmethod
    def parse(cls, value: object) -> Self:
        match = re.fullmatch(rf"(\d{{1,7}})\s*({'|'.join(_SECONDS)})s?", str(value).strip().lower())
        if not match:
            raise ValueError("it must be a number and a unit, such as '90 seconds' or '2 hours'")
        timeout = cls(int(match[1]), match[2])
        if not 0 < timeout.seconds <= 7 * _SECONDS["day"]:
            raise ValueError("it must be between 1 second and 7 days")
        return timeout

    @property
    def seconds(self) -> int:
        return self.count * _SECONDS[self.unit]

    def __str__(self) -> str:
        return f"{self.count} {self.unit}{'s' * (self.count != 1)}"


_Timeout = Annotated[Timeout, PlainValidator(Timeout.parse), PlainSerializer(str)]


class FileFormat(Section):
    """What settles a file that could be read in two ways. All else is detected."""

    sheet: Name | None = None
    encoding: Name | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None


class _Place(FileFormat):
    table: Name | None = None
    schema_name: Name | None = Field(None, alias="schema")
    query: Name | None = None
    file: FilePath | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(place is not None for place in (self.table, self.query, self.file)) != 1:
            raise ValueError("give exactly one of table, query or file")
        if self.file is None and (misplaced := self.model_fields_set & {*FileFormat.model_fields}):
            raise ValueError(f"{min(misplaced)} belongs to files only")
        return self


class SourceConfig(_Place):
    url: SecretText | None = None
    #: For each statement, from connecting to its last row.
    timeout: _Timeout = Timeout(30, "minute")

    @model_validator(mode="after")
    def _url_for_databases(self) -> Self:
        if (self.url is None) == (self.file is None):
            raise ValueError("a table or query needs a url, and a file takes none")
        if self.file and self.timeout != SourceConfig.model_fields["timeout"].default:
            raise ValueError("timeout belongs to databases only")
        return self


class Columns(Section):
    """The source's name for each role. Several columns together may make the id."""

    id: Names = ()
    #: Given as a list, such as [year, month], this is the first and `time_parts` has the others.
    time: Name
    time_parts: Names = Field((), max_length=2)
    prediction: Name
    outcome: Name | None = None
    exposure: Name | None = None
    weight: Name | None = None
    amount: Name | None = None
    #: Another model's predictions for the same rows.
    challenger: Name | None = None
    #: When the outcome's event became known, for the early warning.
    outcome_time: Name | None = None
    #: Which version of the model made the prediction. Each is tested on its own.
    version: Name | None = None
    #: The rating grade or pool, for the tables by grade.
    grade: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _several_times(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(times := data.get("time"), list | tuple) and times:
            return data | {"time": times[0], "time_parts": times[1:]}
        return data

    @property
    def times(self) -> tuple[str, ...]:
        return (self.time, *self.time_parts) if self.time else ()

    @property
    def numbers(self) -> dict[str, str]:
        """Column by role, for the numeric roles in use."""
        roles = ("prediction", "outcome", "exposure", "weight", "amount", "challenger")
        return {role: column for role in roles if (column := getattr(self, role))}


class Outcomes(_Place):
    """Outcomes kept apart from the predictions, with any number of rows for each id."""

    key: Names
    aggregate: Literal["count", "sum", "any"]
    value: Name | None = None
    #: The lines of a key that share this are the payments of one claim.
    claim: Name | None = None
    #: When each event became known, for the early warning.
    time: Name | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.aggregate == "sum") != (self.value is not None):
            raise ValueError(
                "value names the column to add up; give it with sum, and only with sum"
            )
        return self


class Expectation(Section):
    """A Great Expectations expectation on the source's own columns."""

    type: Name
    arguments: Annotated[dict[str, Any], Field(alias="kwargs")] = Field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        """The columns that it checks."""
        keys = ("column", "column_A", "column_B", "column_list")
        return [str(name) for key in keys for name in as_list(self.arguments.get(key))]

    def columns_among(self, available: Iterable[str]) -> list[str]:
        """The columns that it needs: those it checks, and those that its row condition names."""
        condition = str(self.arguments.get("row_condition") or "")
        return self.columns + [name for name in available if name and name in condition]


class Quality(Section):
    max_bad_share: float = Field(0.01, ge=0, le=1)
    expectations: Annotated[tuple[Expectation, ...], BeforeValidator(as_list)] = ()
    stale_after: Length | None = None
    revision_periods: int = Field(24, ge=0, le=10_000)
