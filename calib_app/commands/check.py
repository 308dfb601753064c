"""`calibwatch check`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from calib_app.commands import options
from calib_app.commands.options import COLUMNS, MODEL, option
from calib_app.commands.settings import describe_file, from_options, with_model
from calib_app.terminal import Exit, JsonOption, note, print_json, say
from calib_core.families import FIRST_POWER, needs_power
from calib_monitor.config import AuditConfig, EarlyConfig, Model
from calib_monitor.config.data import Quality
from calib_monitor.imports import without_collection


@with_model(checked=False)
@options.with_spelling()
def check(
    file: options.FileArgument,
    model: dict[str, Any],
    prediction: options.Prediction = "prediction",
    outcome: options.Outcome = "outcome",
    exposure: options.Exposure = None,
    weight: options.Weight = None,
    amount: Annotated[
        str | None, option(COLUMNS, "COLUMN", "Money at stake, for the prudence tests.")
    ] = None,
    challenger: Annotated[
        str | None, option(COLUMNS, "COLUMN", "Another model's mean. Tests whether it is better.")
    ] = None,
    time: Annotated[
        list[str] | None,
        option(
            COLUMNS, "COLUMN", "When each prediction was made. Adds a replay. Twice: year, month."
        ),
    ] = None,
    outcome_time: Annotated[
        str | None,
        option(
            COLUMNS,
            "COLUMN",
            "When each event became known or cost final. Replays the early warning.",
        ),
    ] = None,
    version: Annotated[
        str | None, option(COLUMNS, "COLUMN", "The model's version. Each is tested on its own.")
    ] = None,
    ids: options.Ids = None,
    segment: Annotated[
        list[str] | None, option(COLUMNS, "COLUMN", "Also test each of its levels. Repeatable.")
    ] = None,
    cross: Annotated[
        list[str] | None, option(COLUMNS, "A,B", "The same for two columns' combinations.")
    ] = None,
    feature: options.Features = None,
    period: options.Period = None,
    timezone: Annotated[str, option(MODEL, "ZONE", "Where periods begin and end.")] = "UTC",
    maturity: options.Maturity = None,
    as_of: options.MadeOn = None,
    start: Annotated[
        str | None, option(MODEL, "DATE", "Test from here on. Earlier claims are the reference.")
    ] = None,
    pattern: Annotated[
        str | None, option(MODEL, "F,F,...", "The share of events known by each age, or learn.")
    ] = None,
    margin: Annotated[
        float | None, option(MODEL, "SHARE", "How far the pattern's odds may be off; 0.5.")
    ] = None,
    splits: Annotated[int, option(MODEL, "N", "Random splits; more are steadier.")] = 1000,
    seed: options.Seed = 0,
    max_bad_share: options.MaxBadShare = 0.01,
    *,
    spelling: dict[str, Any],
    report: Annotated[
        Path | None,
        typer.Option(metavar="OUT.html", help="Also write a report, or for .xlsx a workbook."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Test one file of predictions and outcomes for miscalibration. It needs no config.

    Exit status: 0 no evidence, 1 failure, 2 bad input, 3 miscalibration, a pocket or an early
    warning, 4 the file or its early warning is held.

    Example: calibwatch check motor.csv --family poisson --exposure years --time start_date
    """
    with without_collection():
        from calib_app.terminal import check_result as shown
        from calib_app.terminal.progress import progress_bar
        from calib_core.sequential.settlements import is_settling
        from calib_monitor.backtest.amounts import missing_power
        from calib_monitor.backtest.early import replay_file
        from calib_monitor.backtest.scored_file import HeldError, NothingClosedError, read_scored
        from calib_monitor.backtest.versions import check_versions
        from calib_monitor.files import refuse_overwriting
        from calib_monitor.sources.file import FileSource

    for flag, value in {
        "--period": period,
        "--maturity": maturity,
        "--as-of": as_of,
        "--start": start,
    }.items():
        if value is not None and not time:
            raise typer.BadParameter("it needs --time, to name the dates", param_hint=flag)
    lacks_power = needs_power(model["family"]) and "power" not in model
    told = from_options(Model, **{"power": FIRST_POWER} | model if lacks_power else model)
    if outcome_time is not None and not (time and (maturity or not told.distribution.counts)):
        raise typer.BadParameter("it needs --time and --maturity", param_hint="--outcome-time")
    given = {key: x for key, x in {"pattern": pattern, "margin": margin}.items() if x is not None}
    if given and outcome_time is None:
        raise typer.BadParameter("it needs --outcome-time", param_hint=f"--{min(given)}")
    early = from_options(EarlyConfig, **given)
    roles: dict[str, Any] = {
        "prediction": prediction,
        "outcome": outcome,
        "exposure": exposure,
        "weight": weight,
    }
    roles |= {
        "amount": amount,
        "challenger": challenger,
        "time": time,
        "outcome_time": outcome_time,
    }
    monitor = describe_file(
        file,
        told,
        {"id": ids, "version": version, **roles},
        spelling,
        segments=[*(segment or ()), *(_crossing(names) for names in cross or ())],
        features=feature,
        # Rows without times are one period of the longest kind, whose bets stake most at once.
        period=period or ("month" if time else "year"),
        timezone=timezone,
        maturity=maturity,
        start=start,
        as_of=as_of and as_of.date(),
        early=early
        if outcome_time is not None and (told.distribution.counts or is_settling(told.distribution))
        else None,
        audit=from_options(AuditConfig, splits=splits, seed=seed),
        quality=from_options(Quality, max_bad_share=max_bad_share),
    )
    refuse_overwriting(file, report)
    try:
        with progress_bar("Reading and checking the rows", "Testing") as progress:
            if lacks_power:
                raise missing_power(read_scored(monitor).some)
            result = check_versions(monitor, progress)
    except HeldError as held:
        if not monitor.settles:
            print_json(shown.held_document(held)) if as_json else say(held)
            raise typer.Exit(Exit.HELD) from None
        # Claims that have settled say something, though their cohorts do not.
        trial = replay_file(FileSource(monitor), monitor)
        document = shown.held_document(held) | {"early": trial}
        print_json(document) if as_json else shown.show_early(trial, told.alpha, held)
        raise typer.Exit(Exit.MISCALIBRATED if trial.alarm else Exit.HELD) from None
    except NothingClosedError as young:
        if monitor.early is None:
            raise
        if report or (early.pattern == "learn" and not monitor.settles):
            pattern = "--pattern and " * (not monitor.settles)
            cure = f"to test its events so far, give {pattern}no --report"
            raise NothingClosedError(f"{young}; or, {cure}") from None
        trial = replay_file(FileSource(monitor), monitor)
        print_json(shown.early_document(trial)) if as_json else shown.show_early(trial, told.alpha)
        status = Exit.HELD if trial.held else Exit.NO_EVIDENCE
        raise typer.Exit(Exit.MISCALIBRATED if trial.alarm else status) from None
    # The report comes first, lest a closed pipe lose it. Nor may its failure lose the verdict.
    try:
        if report:
            from calib_app.report import write_check_report

            write_check_report(result, report)
            note(f"Wrote {report}.")
    finally:
        print_json(shown.result_document(result)) if as_json else shown.show_result(result)
    status = Exit.HELD if result.early and result.early.held else Exit.NO_EVIDENCE
    found = result.rejects or result.warned or result.has_pocket
    raise typer.Exit(Exit.MISCALIBRATED if found else status)


def _crossing(names: str) -> list[str]:
    if len(parts := [name.strip() for name in names.split(",")]) < 2:
        raise typer.BadParameter("give two columns, as in region,product", param_hint="--cross")
    return parts
