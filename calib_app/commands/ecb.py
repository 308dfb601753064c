"""`calibwatch ecb`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calib_app.commands import options
from calib_app.commands.options import COLUMNS, MODEL, option
from calib_app.commands.settings import describe_file, from_options, with_model
from calib_app.terminal import DEFAULT_CONFIG, ConfigOption, Exit, JsonOption, note, print_json, say
from calib_core.errors import InputError
from calib_monitor.config import Model, load_config
from calib_monitor.config.data import Quality

if TYPE_CHECKING:
    from calib_monitor.backtest.yearly.monitors import Found


@with_model(optional=True, checked=False)
@options.with_spelling()
def ecb(
    target: Annotated[
        str,
        typer.Argument(metavar="NAME|FILE", help="A monitor or group; or with --family a file."),
    ],
    model: dict[str, Any],
    year: Annotated[
        int | None, typer.Option(metavar="YYYY", help="By default the last complete year.")
    ] = None,
    initial: Annotated[
        int | None, typer.Option(metavar="YYYY", help="To compare with; by default the first.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE.xlsx", help="Also as a workbook.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    grade: Annotated[str | None, option(COLUMNS, "COLUMN", "The rating grade or pool.")] = None,
    prediction: options.Prediction = "prediction",
    outcome: options.Outcome = "outcome",
    exposure: options.Exposure = None,
    weight: options.Weight = None,
    amount: Annotated[
        str | None, option(COLUMNS, "COLUMN", "Money at stake, for the concentration.")
    ] = None,
    time: Annotated[
        list[str] | None,
        option(COLUMNS, "COLUMN", "When each prediction was made. Twice: year, month."),
    ] = None,
    version: Annotated[
        str | None, option(COLUMNS, "COLUMN", "The model's version. Each year takes its commonest.")
    ] = None,
    ids: options.Ids = None,
    period: options.Period = None,
    timezone: Annotated[str | None, option(MODEL, "ZONE", "Where periods begin and end.")] = None,
    maturity: options.Maturity = None,
    as_of: options.MadeOn = None,
    start: Annotated[str | None, option(MODEL, "DATE", "Leave out earlier rows.")] = None,
    max_bad_share: options.MaxBadShare = 0.01,
    *,
    spelling: dict[str, Any],
    as_json: JsonOption = False,
) -> None:
    """The yearly validation tables of a PD, LGD or CCF model, after the ECB's instructions.

    They are tests for one look, and raise no alert. Exit status: 0 done, 1 failure, 2 bad input,
    4 rows are held.

    Example: calibwatch ecb pd --year 2024 -o pd-2024.xlsx
    """
    from calib_monitor.backtest.scored_file import HeldError
    from calib_monitor.backtest.yearly.monitors import monitor_tables
    from calib_monitor.backtest.yearly.rows import FileRows
    from calib_monitor.backtest.yearly.tables import (
        YearHeldError,
        require_credit_model,
        yearly_tables,
    )
    from calib_monitor.files import refuse_overwriting

    if out and out.suffix.lower() != ".xlsx":
        raise InputError(f"--out: {out} would be a workbook; end its name with .xlsx")
    roles: dict[str, Any] = {"grade": grade, "exposure": exposure, "weight": weight, "id": ids}
    roles |= {"amount": amount, "time": time, "version": version}
    timing: dict[str, Any] = {"period": period, "timezone": timezone, "maturity": maturity}
    timing |= {"start": start, "as_of": as_of and as_of.date()}
    try:
        if "family" in model:
            if not time and (flag := _first_given(timing | {"year": year, "initial": initial})):
                raise typer.BadParameter("it needs --time, to name the dates", param_hint=flag)
            monitor = describe_file(
                Path(target),
                from_options(Model, **model),
                roles | {"prediction": prediction, "outcome": outcome},
                spelling,
                quality=from_options(Quality, max_bad_share=max_bad_share),
                **timing,
            )
            require_credit_model(target, monitor)
            refuse_overwriting(monitor.path, out)
            rows = FileRows.of_versions(monitor)
            _show({target: yearly_tables(target, rows, year, initial)}, out, as_json=as_json)
            return
        changed = {"prediction": prediction, "outcome": outcome}
        changed = {role: name for role, name in changed.items() if name != role}
        if flag := _first_given(model | roles | changed | timing | spelling):
            raise InputError(
                f"{flag} describes a file, which also needs --family; a monitor takes its settings "
                "from the config"
            )
        if Path(target).suffix and Path(target).is_file():
            raise InputError(
                f"{target} needs --family: bernoulli for a PD, bounded for an LGD or CCF"
            )
        loaded = load_config(config)
        refuse_overwriting(loaded.folder / (loaded.monitor(target).source.file or config.name), out)
        found = monitor_tables(loaded, target, year, initial)
        _show(found, out, as_json=as_json, group=loaded.is_group(target))
    except (HeldError, YearHeldError) as held:
        print_json({"name": target, "held": True, "notes": [str(held)]}) if as_json else say(held)
        raise typer.Exit(Exit.HELD) from None


def _first_given(values: dict[str, Any]) -> str | None:
    return next((f"--{k.replace('_', '-')}" for k, x in values.items() if x is not None), None)


def _show(found: "Found", out: Path | None, *, as_json: bool, group: bool = False) -> None:
    from calib_app.terminal import yearly
    from calib_monitor.backtest.yearly.tables import YearHeldError, YearlyTables
    from calib_monitor.files.spreadsheet import write_workbook

    results = [one for one in found.values() if isinstance(one, YearlyTables)]
    missing = {name: str(one) for name, one in found.items() if isinstance(one, Exception)}
    if out:
        write_workbook(yearly.sheets(results, missing), out)
        note(f"Wrote {out}.")
    for reason in missing.values():
        note(reason, "yellow")
    if as_json:
        documents = [yearly.document(one) for one in results]
        print_json(documents if group else documents[0])
    else:
        for one in results:
            yearly.show_tables(one)
            say()
        say(yearly.BASIS, "dim")
    if any(one.held for one in results) or YearHeldError in map(type, found.values()):
        raise typer.Exit(Exit.HELD)
