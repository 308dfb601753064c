"""The building blocks of the config's sections."""

import re
from datetime import date
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import available_timezones

from cronsim import CronSim, CronSimError
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    StringConstraints,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from calib_monitor.periods import Duration, now
from calib_monitor.secrets import Secret, expand

#: Keys whose variables are read when they are used, not when the config is.
_SECRET_KEYS = {"store", "url", "notify", "token", "dask"}

_zones = cache(available_timezones)


def near_miss(word: object, choices: list[str]) -> str:
    """The cure for a wrong word: its near miss, or else every choice."""
    lowered = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(str(word).lower(), lowered, n=1):
        return f"did you mean {lowered[near[0]]!r}?"
    more = ", ..." if len(choices) > 25 else ""
    return f"choose from {', '.join(choices[:25])}{more}"


class Section(BaseModel):
    """A block of the config: frozen, with variables expanded and unknown keys refused."""

    model_config = ConfigDict(
        frozen=True, coerce_numbers_to_str=True, hide_input_in_errors=True, allow_inf_nan=False
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data:
            if key not in keys:
                # A URL that lost its key becomes one, and must not be quoted.
                shown = repr(key) if str(key).replace("-", "_").isidentifier() else "of that form"
                raise ValueError(f"there is no key {shown}; {near_miss(key, keys)}")
        return {
            key: expand(value, key) if isinstance(value, str) and key not in _SECRET_KEYS else value
            for key, value in data.items()
        }


def as_list(value: Any) -> Any:
    if value is None:
        return []
    return value if isinstance(value, list | tuple) else [value]


def _secret(value: Any) -> Secret:
    if isinstance(value, Secret):
        return value
    if not isinstance(value, str) or not value.strip():
        raise ValueError("it must be text, in quotes")
    return Secret(value)


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


def _zone(name: str) -> str:
    if name != "UTC" and name not in (zones := _zones()):
        near = get_close_matches(name, zones, n=1) or ["Europe/Paris"]
        raise ValueError(f"there is no time zone {name!r}; use a name such as {near[0]!r}")
    return name


def _day(value: Any, iso: ValidatorFunctionWrapHandler) -> Any:
    try:
        return iso(value)
    except ValidationError:
        from calib_monitor.spelling.dates import parse_day  # It is slow to load, and seldom needed.

        return parse_day(str(value))


def _cron(text: str) -> str:
    """Prefect starts the runs and cronsim says when one is overdue, so both must read it alike."""
    try:
        next(CronSim(text, now()))
    except (CronSimError, StopIteration):
        raise ValueError(f"{text!r} is not a cron schedule, such as '0 6 * * *'") from None
    if len(parts := text.upper().split()) != 5:
        raise ValueError(f"{text!r} must have five parts, from the minute to the weekday")
    day, weekday = parts[2], parts[4]
    both = "*" not in (day, weekday) and re.search("[*#]", day + weekday)
    if both or "W" in day or re.search(r"L|(^|,)\w+/|#.*,|,.*#", weekday):
        raise ValueError(
            f"schedulers read the days of {text!r} in different ways; give either the days of "
            "the month or those of the week, as a plain list or range"
        )
    return text


Name = Annotated[str, StringConstraints(min_length=1)]
Names = Annotated[tuple[Name, ...], BeforeValidator(as_list)]
SecretText = Annotated[Secret, PlainValidator(_secret), PlainSerializer(str)]
Length = Annotated[Duration, PlainValidator(Duration.parse), PlainSerializer(str)]
FilePath = Annotated[Path, AfterValidator(_beside_config)]
Zone = Annotated[str, AfterValidator(_zone)]
Day = Annotated[date, WrapValidator(_day)]
Cron = Annotated[str, AfterValidator(_cron)]
