"""The `pack` command."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from calib_app.terminal import DEFAULT_CONFIG, ConfigOption, NamesArgument, say
from calib_core.errors import InputError
from calib_monitor.config import load_config


def _day(text: str) -> Any:
    return typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help=text)


def pack(
    names: NamesArgument = None,
    config: ConfigOption = DEFAULT_CONFIG,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FILE", help="It ends in .html or .xlsx.")
    ] = Path("pack.html"),
    as_of: Annotated[datetime | None, _day("The record as it stood on this day.")] = None,
    since: Annotated[datetime | None, _day("The last meeting; by default 91 days earlier.")] = None,
) -> None:
    """Write one document over all monitors for a committee: lights, changes and what is due.

    Example: calibwatch pack --since 2025-09-30 -o committee.html
    """
    from calib_app.report import write_pack
    from calib_monitor.queries.pack import read_pack
    from calib_monitor.store import open_store

    if out.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise InputError("--out must end in .html or .xlsx; for a PDF, print the HTML")
    loaded, day, earlier = load_config(config), as_of and as_of.date(), since and since.date()
    with open_store(loaded, create=False) as store, store.reading() as connection:
        found = read_pack(connection, loaded, names, as_of=day, since=earlier)
    write_pack(found, out)
    say(f"Wrote {out}")
