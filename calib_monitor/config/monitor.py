"""One monitor's settings."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator, model_validator

from calib_core.errors import InputError
from calib_core.families import as_family
from calib_core.sample import check_volume_kind
from calib_monitor.config.channels import Channels
from calib_monitor.config.data import Columns, Outcomes, Quality, SourceConfig
from calib_monitor.config.early import EarlyConfig, check_early
from calib_monitor.config.fields import (
    Cron,
    Day,
    Length,
    Name,
    Names,
    Section,
    Zone,
    as_list,
)
from calib_monitor.config.model import Model
from calib_monitor.periods import Calendar, Duration, Period, PeriodKind, now

_OF_YES_OR_NO = (
    ". For part of a year, set exposure_until: end where the exposure is the time that a row "
    "would have been watched, or event where an event cuts it short. For weights that make up for "
    "a sample of the non-events, set sampled"
)


Crossing = Annotated[tuple[Name, ...], Field(min_length=2)]


class AuditConfig(Section):
    every: PeriodKind | Literal["never"] = "quarter"
    window: Length = Duration(12, "month")
    splits: int = Field(1000, ge=1, le=100_000)
    seed: int = Field(0, ge=0, lt=2**31)


class Change(Section):
    """Who edited a monitor's settings last, and why."""

    by: Name = Field(max_length=100)
    note: str = Field(max_length=2000)


class Initial(Section):
    """What the yearly tables compare with: a year of the source, or figures, which go first."""

    year: int | None = Field(None, ge=1000, le=9000)
    auc: float | None = Field(None, ge=0, le=1)
    #: The coefficient of variation of the grades' shares.
    cv: float | None = Field(None, ge=0, allow_inf_nan=False)


class Monitor(Model):
    source: SourceConfig
    columns: Columns
    #: Each value of these columns is a monitor of its own: a member of this group.
    each: Names = ()
    outcomes: Outcomes | None = None
    period: PeriodKind
    maturity: Length = Duration()
    timezone: Zone = "UTC"
    start: Day | None = None
    #: A list within the list is a crossing.
    segments: Annotated[tuple[Name | Crossing, ...], BeforeValidator(as_list)] = ()
    features: Names = ()
    early: EarlyConfig | None = None
    quality: Quality = Quality()
    #: An error of this share matters. It sets the traffic light, and no alert.
    materiality: float = Field(0.1, gt=0, lt=1)
    changed: Change | None = None
    audit: AuditConfig = AuditConfig()
    initial: Initial = Initial()
    schedule: Cron | None = None
    notify: Channels = ()
    remind: Length | None = None

    @field_validator("audit", mode="before")
    @classmethod
    def _audit_switch(cls, value: Any) -> Any:
        if isinstance(value, bool):
            return {} if value else {"every": "never"}
        return value

    @field_validator("initial", mode="before")
    @classmethod
    def _initial_year(cls, value: Any) -> Any:
        return {"year": value} if isinstance(value, int | str) else value

    @field_validator("early", mode="before")
    @classmethod
    def _early_switch(cls, value: Any) -> Any:
        return ({} if value else None) if isinstance(value, bool) else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        columns, outcomes = self.columns, self.outcomes
        self.check_period(self.period)
        self.check_volumes()
        if (columns.outcome is None) == (outcomes is None):
            raise ValueError("give either columns.outcome or an outcomes section")
        if outcomes and not 0 < len(outcomes.key) == len(columns.id):
            raise ValueError("outcomes.key and columns.id must name as many columns, in one order")
        if outcomes and (outcomes.file is None) != (self.source.file is None):
            raise ValueError("source and outcomes must both be files, or both be in the database")
        if outcomes and columns.weight:
            raise ValueError("aggregated outcomes are totals, so they take exposure, not weight")
        if columns.challenger in (columns.prediction, columns.outcome or columns.prediction):
            raise ValueError("columns.challenger must name another model's predictions")
        if len(set(self.split_by)) < len(self.split_by):
            raise ValueError("each and columns.version name a column twice")
        self.check_labels()
        if outcomes and columns.outcome_time:
            raise ValueError("with an outcomes section, the events' time is outcomes.time")
        check_early(self)
        return self

    def check_labels(self) -> None:
        crossings = [own for own in self.segments if not isinstance(own, str)]
        if any(len(set(names)) < len(names) for names in (self.segments, *crossings)):
            raise ValueError("segments names a column twice")
        late = {self.columns.outcome, self.columns.outcome_time}
        late |= {self.columns.exposure} if self.distribution.volume_follows_outcome else set()
        for name in late & set(self.features):
            raise ValueError(
                f"features names {name}, which is known only after the outcome; name only what "
                "was known when the prediction was made"
            )
        if self.features:
            from calib_core.pockets.search import PocketSearch

            PocketSearch.under(self.process_settings(self.period), self.features)

    def check_volumes(self) -> None:
        """Refuse an exposure or a weight that the settings leave no meaning for."""
        exposure, weight = bool(self.columns.exposure), bool(self.columns.weight)
        if self.exposure_until == "event" and self.features:
            raise InputError(
                "features cannot be combined with exposure_until: event, since the search for "
                "pockets sizes its bets by the exposures; use segments"
            )
        if self.exposure_until and not exposure:
            raise InputError("exposure_until needs the column of the exposure")
        try:
            check_volume_kind(
                as_family(self.family, self.power),
                exposure=exposure and not self.exposure_until,
                weight=weight and not self.sampled,
            )
        except InputError as error:
            raise InputError(f"{error}{_OF_YES_OR_NO * self.yes_or_no}") from None

    @property
    def split_by(self) -> tuple[str, ...]:
        """The columns that tell its members apart, and then its versions."""
        return (*self.each, *filter(None, [self.columns.version]))

    @property
    def segment_columns(self) -> tuple[str, ...]:
        parts = ([own] if isinstance(own, str) else own for own in self.segments)
        return tuple(dict.fromkeys(name for names in parts for name in names))

    @property
    def label_columns(self) -> dict[str, str]:
        """The columns that are read as labels, each with the key that names it."""
        segments = dict.fromkeys(self.segment_columns, "segments")
        features = {name: "features" for name in self.features if name not in segments}
        named, grade = segments | features, self.columns.grade
        return named | {grade: "columns.grade"} if grade and grade not in named else named

    @property
    def knows_maturity(self) -> bool:
        """Any value, even 0, says that somebody has thought about it."""
        return "maturity" in self.model_fields_set

    @property
    def outcome_time(self) -> str | None:
        return self.outcomes.time if self.outcomes else self.columns.outcome_time

    @property
    def settles(self) -> bool:
        """Whether the early warning follows costs as they settle, and not events as they come."""
        return self.early is not None and not self.distribution.counts

    def early_settings(self) -> dict[str, Any]:
        """What the early evidence depends on, besides the epoch's own settings."""
        assert self.early is not None
        return self.early.model_dump(mode="json", exclude={"lag"}) | {"time": self.outcome_time}

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.period, ZoneInfo(self.timezone), self.maturity, self.year_starts or 1)

    @property
    def first_period(self) -> Period | None:
        """The first whole period from `start` on."""
        return (
            Period.first_from(self.start, self.period, self.year_starts or 1)
            if self.start
            else None
        )

    @property
    def counts_claims(self) -> bool:
        """Whether the join's number of claims is the exposure: a severity is for one claim."""
        summed = self.outcomes is not None and self.outcomes.aggregate == "sum"
        return summed and not self.columns.exposure and self.distribution.per_claim

    def evidence_settings(self) -> dict[str, Any]:
        """The settings that the evidence depends on, and that an epoch therefore fixes."""
        keys = {*Model.model_fields, "period", "maturity", "timezone", "start"}
        settings = self.model_dump(mode="json", include=keys)
        plain = sorted(own for own in self.segments if isinstance(own, str))
        settings["segments"] = plain + sorted(list(x) for x in self.segments if x not in plain)
        for role in ("time", "prediction", "outcome", "exposure", "weight"):
            settings[f"columns.{role}"] = getattr(self.columns, role)
        settings["columns.time_parts"] = list(self.columns.time_parts)
        for key in ("aggregate", "value", "claim"):
            settings[f"outcomes.{key}"] = getattr(self.outcomes, key, None)
        return settings | (
            {"columns.version": self.columns.version} if self.columns.version else {}
        )

    def under(self, settings: dict[str, Any]) -> Self:
        """As it was for an epoch with these `evidence_settings`, but for its early warning."""
        document = self.model_dump(exclude_unset=True, by_alias=True, exclude={"early"})
        document.update(source=self.source, notify=self.notify)
        if not settings["outcomes.aggregate"]:
            document["outcomes"] = None
        for path, value in (dict.fromkeys(self.evidence_settings()) | settings).items():
            section, _, key = path.rpartition(".")
            place = (document.get(section) or {}) if section else document
            place.pop(key, None) if value is None else place.update({key: value})
        if document["columns"].get("challenger") == settings["columns.prediction"]:
            document["columns"]["challenger"] = None
        return self.model_validate(document)


class FileMonitor(Monitor):
    """One file, as flags describe it. It may have no times, and for `plan` no outcomes."""

    period: PeriodKind = "month"
    #: When the file was made.
    as_of: date | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        # The rows of a yes-or-no file may show which setting its volumes call for.
        if not self.yes_or_no or self.sampled or self.exposure_until:
            self.check_volumes()
        self.check_labels()
        check_early(self)
        return self

    @property
    def path(self) -> Path:
        assert self.source.file is not None
        return self.source.file

    @property
    def moment(self) -> datetime:
        return min(self.calendar.midnight(self.as_of), now()) if self.as_of else now()
