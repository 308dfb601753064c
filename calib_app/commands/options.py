"""The options of the commands that read one file."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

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

Seed = Annotated[int, option(MODEL, "N", "The same seed gives the same result.")]
MaxBadShare = Annotated[
    float, option(MODEL, "SHARE", "With a larger share of bad rows the file is held.")
]

Sheet = Annotated[str | None, option(SPELLING, "NAME", "The sheet of a workbook.")]
Encoding = Annotated[str | None, option(SPELLING, "NAME", "The code page, such as cp1250.")]
Decimal = Annotated[str | None, option(SPELLING, "MARK", "The decimal mark: '.' or ','.")]
DateOrder = Annotated[
    Literal["dmy", "mdy", "ymd"] | None, option(SPELLING, None, "For dates such as 03/04/2024.")
]
