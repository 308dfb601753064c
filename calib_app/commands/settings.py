"""Flags that follow from the config's declarations, and are checked as its keys are."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_origin

import typer
from pydantic import BaseModel, ValidationError

from calib_app.commands.options import Command, flag, gathering
from calib_core.errors import InputError
from calib_monitor.config import FileFormat, Model, SourceConfig, explain
from calib_monitor.config.data import Columns
from calib_monitor.config.monitor import FileMonitor

Settings = TypeVar("Settings", bound=BaseModel)


def from_options(kind: type[Settings], **options: Any) -> Settings:
    """Settings from the command line, checked as a config's are. Errors name the flag."""
    try:
        return kind.model_validate(options)
    except ValidationError as error:
        message = explain(error)
        for key in options:
            message = message.replace(f"{key}: ", f"--{key.replace('_', '-')}: ")
        raise InputError(message) from None


def describe_file(
    path: Path, model: Model, columns: dict[str, Any], spelling: dict[str, Any], **settings: Any
) -> FileMonitor:
    """The monitor that would have this file for its source. A flag that is None was not given."""
    named = {role: _decoded(name) for role, name in columns.items() if name is not None}
    time, *parts = named.get("time") or ("",)
    named |= {"time": time, "time_parts": tuple(parts)}
    if len(parts) > 2:
        raise InputError("--time takes at most three columns: a year, a month and a day")
    settings |= {key: _decoded(settings.get(key) or []) for key in ("segments", "features")}
    return from_options(
        FileMonitor,
        source=SourceConfig.model_construct(
            file=path, **dict(from_options(FileFormat, **spelling))
        ),
        columns=Columns.model_construct(**named),
        **dict(model),
        **{key: value for key, value in settings.items() if value is not None},
    )


def _decoded(names: Any) -> Any:
    """Under an ASCII locale, the command line gives the bytes of accented letters undecoded."""
    if isinstance(names, list):
        return tuple(map(_decoded, names))
    return names.encode(errors="surrogateescape").decode(errors="replace")


def with_model(
    *names: str, optional: bool = False, checked: bool = True
) -> Callable[[Command], Command]:
    """Replace a command's parameter `model` by a flag for each of these settings, or for all.

    An `optional` model is None where no flag is given. Unless `checked`, the command gets the
    settings that were given instead.
    """

    def gather(values: dict[str, Any]) -> object:
        given = {name: value for name, value in values.items() if value is not None}
        if not checked:
            return given
        return from_options(Model, **given) if given or not optional else None

    return gathering("model", [_flag(x, optional) for x in names or Model.model_fields], gather)


def _flag(name: str, optional: bool) -> inspect.Parameter:
    """It takes text, which the model then reads as it would in a config."""
    field = Model.model_fields[name]
    option = typer.Option(metavar=field.title, help=field.description, rich_help_panel="Model")
    kind = list[str] | None if get_origin(field.annotation) is tuple else str | None
    usual = inspect.Parameter.empty if field.is_required() else field.default or None
    return flag(name, Annotated[kind, option], None if optional else usual)
