"""`calibwatch init`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from calib_app.commands import options
from calib_app.terminal import DEFAULT_CONFIG, ConfigOption, note, print_table, say
from calib_core.errors import InputError

SOURCE_HELP = "A file, a SQLite database, a database URL or '${VARIABLE}'. Without it, a template."


@options.with_spelling()
def init(
    source: Annotated[str | None, typer.Argument(metavar="SOURCE", help=SOURCE_HELP)] = None,
    table: Annotated[str | None, typer.Option(metavar="NAME", help="A table or view.")] = None,
    schema: Annotated[str | None, typer.Option(metavar="NAME", help="Its schema.")] = None,
    query: Annotated[str | None, typer.Option(metavar="SQL", help="Instead of a table.")] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="Of the monitor.")
    ] = None,
    family: Annotated[
        str | None, typer.Option(metavar="NAME", help="Instead of a guess from the outcomes.")
    ] = None,
    config_path: ConfigOption = DEFAULT_CONFIG,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the config.")] = False,
    *,
    spelling: dict[str, Any],
) -> None:
    """Look at a table or a file, and write a commented config with guesses.

    Example: calibwatch init '${WAREHOUSE_URL}' --table scored_policies
    """
    from calib_app.init.config_file import write_config

    if config_path.exists() and not force:
        raise InputError(
            f"{config_path} exists; overwrite it with --force, or name another with -c"
        )
    place = {"table": table, "schema": schema, "query": query}
    given = {key: value for key, value in (place | spelling).items() if value is not None}
    guesses, advice = write_config(config_path, source, given, name, family)
    say(f"Wrote {config_path}" + (", with these guesses:" if guesses else ", a template."), "bold")
    if guesses:
        print_table(["Setting", "Guess"], guesses.items())
    for line in advice:
        note(line, "yellow")
    say(f"Look it over, and set the maturity. Then run: calibwatch validate{_flag(config_path)}")


def _flag(config_path: Path) -> str:
    return "" if config_path == DEFAULT_CONFIG else f" -c {shlex.quote(str(config_path))}"
