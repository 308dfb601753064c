"""The `export` command."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from calib_app.terminal import DEFAULT_CONFIG, ConfigOption, NamesArgument, print_table, say
from calib_core.errors import InputError
from calib_monitor.config import load_config


def export(
    names: NamesArgument = None,
    config: ConfigOption = DEFAULT_CONFIG,
    out: Annotated[
        Path,
        typer.Option(
            "--out", "-o", metavar="FOLDER", help="It gets one file a table. Or FILE.xlsx."
        ),
    ] = Path("calibwatch-export"),
    kind: Annotated[
        Literal["csv", "parquet", "xlsx"] | None,
        typer.Option("--format", help="By default csv. xlsx is one workbook."),
    ] = None,
    tables: Annotated[
        list[str] | None,
        typer.Option("--table", metavar="TABLE", help="Only this one, such as periods."),
    ] = None,
) -> None:
    """Write the stored tables, with every epoch, as CSV, Parquet or a workbook.

    Example: calibwatch export motor-frequency --table periods --format parquet
    """
    from calib_monitor.files import write_table
    from calib_monitor.files.spreadsheet import write_workbook
    from calib_monitor.queries.tables import TABLES, read_table
    from calib_monitor.store import open_store
    from calib_monitor.store.members import members_of

    loaded = load_config(config)
    workbook = out.suffix.lower() == ".xlsx" and kind in (None, "xlsx") and not out.is_dir()
    if out.is_file() and not workbook:
        raise InputError(f"{out} is a file; --out names a folder, which gets one file a table")
    with open_store(loaded, create=False) as store, store.reading() as connection:
        among = members_of(connection, loaded, names) if names else []
        frames = {table: read_table(connection, table, among) for table in tables or TABLES}
    (out.parent if workbook else out).mkdir(parents=True, exist_ok=True)
    if workbook or kind == "xlsx":
        path = out if workbook else out / "calibwatch.xlsx"
        write_workbook(frames, path)
        say(f"Wrote {path}")
        print_table(["Sheet", ">Rows"], ((name, f"{len(x):,}") for name, x in frames.items()))
        return
    files = {out / f"{table}.{kind or 'csv'}": frame for table, frame in frames.items()}
    for path, frame in files.items():
        write_table(frame, path)
    print_table(["File", ">Rows"], ((path, f"{len(frame):,}") for path, frame in files.items()))
