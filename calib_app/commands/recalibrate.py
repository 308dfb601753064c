"""`calibwatch recalibrate`."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from calib_app.commands import options
from calib_app.commands.options import MODEL, option
from calib_app.commands.settings import describe_file, from_options, with_model
from calib_app.terminal import DEFAULT_CONFIG, ConfigOption, Exit, note, print_table, say
from calib_core.errors import InputError
from calib_monitor.config import Model, load_config
from calib_monitor.config.data import Quality
from calib_monitor.config.monitor import FileMonitor

if TYPE_CHECKING:
    from calib_core import Recalibration, Sample
    from calib_monitor.backtest.refit import Correction, Method

_MONITOR = "From a monitor, instead of a file"
NOT_HELD_OUT = (
    "There are too few periods or events to hold any out, so the kinds of correction were not "
    "compared. `--since` takes in earlier periods."
)


@dataclass(frozen=True)
class _Request:
    method: "Method | None"
    isotonic: "Callable[..., Recalibration]"
    out: Path
    sql: Path | None


@with_model("family", "power", "dispersion", "event", optional=True)
def recalibrate(
    model: Model | None,
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="Scored rows, as for `check`.")
    ] = None,
    monitor: Annotated[
        str | None, option(_MONITOR, "NAME", "Learn from its rows since the drift's likely start.")
    ] = None,
    since: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d", "%Y-%m"],
            metavar="DATE",
            help="Or from this day's period on.",
            rich_help_panel=_MONITOR,
        ),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    method: Annotated[
        Literal["factor", "line", "isotonic"] | None,
        typer.Option(help="By default isotonic for a file, and for a monitor what does best."),
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FILE", help="The mapping, as CSV or Parquet.")
    ] = Path("recalibration.csv"),
    sql: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write it as an SQL expression.")
    ] = None,
    apply: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write a file's rows, with a column recalibrated."),
    ] = None,
    prediction: options.Prediction = "prediction",
    outcome: options.Outcome = "outcome",
    exposure: options.Exposure = None,
    weight: options.Weight = None,
    ids: options.Ids = None,
    bags: Annotated[int, option(MODEL, "N", "Resamples to average; 100 is steadier.")] = 0,
    smooth: Annotated[
        bool, option(MODEL, None, "Never predict that an outcome is impossible.")
    ] = True,
    seed: options.Seed = 0,
    max_bad_share: options.MaxBadShare = 0.01,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Learn a correction of the predictions: one factor, a level and a slope, or isotonic.

    The mapping has a row for each knot: it is straight between them, and flat beyond.

    Example: calibwatch recalibrate --monitor motor-frequency --sql corrected.sql
    """
    import calib_core as cc

    if (file is None) == (monitor is None):
        raise InputError("give either a FILE with its --family, or --monitor NAME")
    isotonic = partial(cc.recalibrate, bags=bags, smooth=smooth, seed=seed)
    request = _Request(method, isotonic, out, sql)
    roles = {"prediction": prediction, "outcome": outcome, "exposure": exposure, "weight": weight}
    spelling = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    if monitor is not None:
        usual = (prediction, outcome, max_bad_share) == ("prediction", "outcome", 0.01)
        if not usual or any([model, apply, ids, exposure, weight, *spelling.values()]):
            raise InputError(
                "--monitor takes its columns and its family from the config; --apply and the "
                "options that describe a file need a FILE"
            )
        _from_monitor(config, monitor, since and since.date(), request)
    elif since:
        raise InputError("--since needs --monitor")
    elif model is None:
        raise InputError("a FILE needs --family, such as poisson or bernoulli")
    elif file:
        quality = from_options(Quality, max_bad_share=max_bad_share)
        described = describe_file(file, model, {"id": ids, **roles}, spelling, quality=quality)
        _from_file(described, apply, request)


def _from_file(monitor: FileMonitor, apply: Path | None, request: _Request) -> None:
    from calib_app.terminal.progress import progress_bar
    from calib_monitor.backtest.correction import corrected_rows
    from calib_monitor.backtest.expression import quoted
    from calib_monitor.backtest.refit import fit
    from calib_monitor.backtest.scored_file import HeldError, read_scored, set_aside_lines
    from calib_monitor.files import refuse_overwriting, table_suffix, write_table

    refuse_overwriting(monitor.path, request.out, apply, request.sql)
    for path in filter(None, (request.out, apply)):
        table_suffix(path)
    try:
        with progress_bar("Reading and checking the rows", "Fitting") as progress:
            scored = read_scored(monitor)
            isotonic = partial(request.isotonic, progress=progress)
            correction = fit(scored.sample, request.method or "isotonic", isotonic)
    except HeldError as held:
        say(held)
        raise typer.Exit(Exit.HELD) from None
    if apply:
        write_table(corrected_rows(scored, monitor, correction), apply)
    column = quoted(scored.table.column(monitor.columns.prediction).name)
    _write(correction, scored.sample, column, request, apply)
    for line in (*set_aside_lines(scored.inspection.set_aside), *scored.notes):
        note(line)


def _from_monitor(path: Path, name: str, since: date | None, request: _Request) -> None:
    from calib_core.sample import pool
    from calib_monitor.backtest.expression import quoted
    from calib_monitor.backtest.refit import fit, held_out, monitor_rows
    from calib_monitor.files import refuse_overwriting, table_suffix

    config = load_config(path)
    monitor = config.monitor(name)
    for place in (config.path, monitor.source.file, monitor.outcomes and monitor.outcomes.file):
        if place:
            refuse_overwriting(place, request.out, request.sql)
    table_suffix(request.out)
    window = monitor_rows(config, name, since)
    samples = list(window.samples.values())
    say(window)
    if tried := held_out(samples, request.isotonic, monitor.null.overlap):
        scores = [("none", tried.uncorrected), *tried.corrected.items()]
        rows = ([kind, f"{x:.6g}", f"{x - tried.uncorrected:+.3g}"] for kind, x in scores)
        print_table(["Correction", ">Held-out deviance", ">Change"], rows)
    say(tried or NOT_HELD_OUT)
    sample = pool(samples)
    correction = fit(
        sample, request.method or (tried.best if tried else "factor"), request.isotonic
    )
    column = quoted(monitor.columns.prediction, monitor.source, config.folder)
    _write(correction, sample, column, request)
    say("To do so, add it to the source as a column, and name that under columns.challenger.")


def _write(
    correction: "Correction",
    sample: "Sample",
    column: str,
    request: _Request,
    rows: Path | None = None,
) -> None:
    from calib_core import Recalibration
    from calib_monitor.backtest.correction import describe, mapping_frame, summary
    from calib_monitor.backtest.expression import expression
    from calib_monitor.files import replacing, write_table

    text, wrote = expression(correction, column), [f"the mapping to {request.out}"]
    write_table(mapping_frame(correction, sample), request.out)
    wrote += [f"the corrected rows to {rows}"] * bool(rows)
    if request.sql:
        with replacing(request.sql) as draft:
            draft.write_text(f"{text}\n", encoding="utf-8")
        wrote.append(f"the expression to {request.sql}")
    say(describe(correction) + f" In SQL: {text}" * (not isinstance(correction, Recalibration)))
    say(f"Wrote {', and '.join(wrote)}.")
    say(summary(sample, correction))
