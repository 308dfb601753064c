"""The options of the commands that read one file."""

import inspect
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from calib_monitor.periods import PeriodKind

Command = Callable[..., None]

COLUMNS, MODEL, SPELLING = "Columns", "Model", "Where the file is ambiguous"


def option(panel: str, metavar: str | None, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


FileArgument = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="CSV or TSV (also gzipped), Parquet, xlsx or SAS; or a folder, or a glob in quotes.",
    ),
]

Features = Annotated[
    list[str] | None,
    option(COLUMNS, "COLUMN", "Known at the prediction, and searched for pockets. Repeatable."),
]
Prediction = Annotated[str, option(COLUMNS, "COLUMN", "The model's mean, for one unit.")]
Outcome = Annotated[str, option(COLUMNS, "COLUMN", "What happened.")]
Exposure = Annotated[
    str | None, option(COLUMNS, "COLUMN", "Years or trials, where the outcome is a total.")
]
Weight = Annotated[
    str | None, option(COLUMNS, "COLUMN", "The volume, where the outcome is an average.")
]
Ids = Annotated[
    list[str] | None,
    typer.Option(
        "--id",
        metavar="COLUMN",
        help="Names the rows, which must then be unique. Repeat it for a key of several columns.",
        rich_help_panel=COLUMNS,
    ),
]

Period = Annotated[
    PeriodKind | None, option(MODEL, "KIND", "day, week, month (default), quarter or year.")
]
Maturity = Annotated[
    str | None, option(MODEL, "LENGTH", "How long outcomes take, such as '12 months'.")
]
MadeOn = Annotated[
    datetime | None,
    typer.Option(
        formats=["%Y-%m-%d"],
        metavar="DATE",
        help="When the file was made; by default today.",
        rich_help_panel=MODEL,
    ),
]
Seed = Annotated[int, option(MODEL, "N", "The same seed gives the same result.")]
MaxBadShare = Annotated[
    float, option(MODEL, "SHARE", "With a larger share of bad rows the file is held.")
]

_SPELLINGS = {
    "sheet": Annotated[str | None, option(SPELLING, "NAME", "The sheet of a workbook.")],
    "encoding": Annotated[str | None, option(SPELLING, "NAME", "The code page, such as cp1250.")],
    "decimal": Annotated[str | None, option(SPELLING, "MARK", "The decimal mark: '.' or ','.")],
    "date_order": Annotated[
        Literal["dmy", "mdy", "ymd"] | None, option(SPELLING, None, "For dates such as 03/04/2024.")
    ],
}


def flag(name: str, annotation: object, default: object = None) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=annotation)


def gathering(
    name: str, flags: Sequence[inspect.Parameter], gather: Callable[[dict[str, Any]], object] = dict
) -> Callable[[Command], Command]:
    """Replace a command's parameter by these flags. It gets what `gather` makes of their values."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_flags(**options: Any) -> None:
            values = {each.name: options.pop(each.name) for each in flags}
            command(**options, **{name: gather(values)})

        parameters: list[inspect.Parameter] = []
        for own in inspect.signature(command).parameters.values():
            parameters += flags if own.name == name else [own.replace(kind=own.KEYWORD_ONLY)]
        vars(with_flags)["__signature__"] = inspect.Signature(parameters)
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_flags

    return decorate


def with_spelling(*names: str) -> Callable[[Command], Command]:
    """Replace a command's parameter `spelling` by these flags for an ambiguous file, or by all."""
    return gathering("spelling", [flag(name, _SPELLINGS[name]) for name in names or _SPELLINGS])
