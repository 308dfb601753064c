"""`calibwatch recalibrate`."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from calib_app.commands import options
from calib_app.commands.options import MODEL, option
from calib_app.commands.settings import describe_file, from_options, with_model
from calib_app.terminal import DEFAULT_CONFIG, ConfigOption, Exit, note, print_table, say
from calib_core.errors import InputError
from calib_monitor.config import Model, Monitor, load_config
from calib_monitor.config.data import Quality
from calib_monitor.config.monitor import FileMonitor

if TYPE_CHECKING:
    from sqlalchemy import Dialect

    from calib_monitor.backtest.learning import FeaturedRows
    from calib_monitor.backtest.refit import Correction, Isotonic, Method

_MONITOR = "From a monitor, instead of a file"
NOT_HELD_OUT = (
    "There are too few periods or events to hold any out, so the kinds of correction were not "
    "compared. `--since` takes in earlier periods."
)


@dataclass(frozen=True)
class _Request:
    method: "Method | None"
    isotonic: "Isotonic"
    out: Path
    sql: Path | None


@with_model(
    "family",
    "power",
    "dispersion",
    "event",
    "cap",
    "outcome_range",
    "exposure_until",
    "sampled",
    "in_default",
    optional=True,
)
@options.with_spelling("sheet", "encoding", "decimal")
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
        Literal["factor", "line", "isotonic", "pockets"] | None,
        typer.Option(
            help="By default what does best, or for a file isotonic or, with --feature, pockets."
        ),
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
    feature: options.Features = None,
    bags: Annotated[int, option(MODEL, "N", "Resamples to average; 100 is steadier.")] = 0,
    smooth: Annotated[
        bool, option(MODEL, None, "Never predict that an outcome is impossible.")
    ] = True,
    seed: options.Seed = 0,
    max_bad_share: options.MaxBadShare = 0.01,
    *,
    spelling: dict[str, Any],
) -> None:
    """Learn a correction of the predictions: one factor, a level and a slope, isotonic, or pockets.

    The mapping has a row for each knot: it is straight between them, and flat beyond. For
    pockets it has a row for each pocket.

    Example: calibwatch recalibrate --monitor motor-frequency --sql corrected.sql
    """
    from calib_monitor.backtest.refit import Isotonic

    if (file is None) == (monitor is None):
        raise InputError("give either a FILE with its --family, or --monitor NAME")
    request = _Request(method, Isotonic(bags, smooth, seed), out, sql)
    roles = {"prediction": prediction, "outcome": outcome, "exposure": exposure, "weight": weight}
    if monitor is not None:
        usual = (prediction, outcome, max_bad_share) == ("prediction", "outcome", 0.01)
        if not usual or any([model, apply, ids, feature, exposure, weight, *spelling.values()]):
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
        described = describe_file(
            file, model, {"id": ids, **roles}, spelling, quality=quality, features=feature
        )
        _from_file(described, apply, request)


def _from_file(monitor: FileMonitor, apply: Path | None, request: _Request) -> None:
    from calib_app.terminal.progress import progress_bar
    from calib_monitor.backtest.correction import corrected_rows
    from calib_monitor.backtest.expression import dialect_of
    from calib_monitor.backtest.learning import FeaturedRows
    from calib_monitor.backtest.refit import as_stated, check_correctable
    from calib_monitor.backtest.scored_file import HeldError, read_scored, set_aside_lines
    from calib_monitor.detectors.base import Turn
    from calib_monitor.files import refuse_overwriting, table_suffix
    from calib_monitor.files.writing import write_pieces

    check_correctable(monitor)
    refuse_overwriting(monitor.path, request.out, apply, request.sql)
    for path in filter(None, (request.out, apply)):
        table_suffix(path)
    try:
        with progress_bar("Reading and checking the rows", "Fitting") as progress:
            scored = read_scored(monitor)
            isotonic = replace(request.isotonic, progress=progress)
            turn = Turn(min(scored.table.survey.totals), scored.rows.inspection)
            rows = FeaturedRows.of([turn], monitor)[turn.period]
            method = request.method or ("pockets" if monitor.features else "isotonic")
            correction = _fit(rows, method, monitor, isotonic)
    except HeldError as held:
        say(held)
        raise typer.Exit(Exit.HELD) from None
    if apply:
        write_pieces(corrected_rows(scored.table, as_stated(correction)), apply)
    column = scored.table.head.column(monitor.columns.prediction).name
    _write(correction, rows, method, column, dialect_of(), request, apply)
    for line in (*set_aside_lines(scored.rows.inspection.set_aside), *scored.notes):
        note(line)


def _from_monitor(path: Path, name: str, since: date | None, request: _Request) -> None:
    from calib_monitor.backtest.expression import dialect_of
    from calib_monitor.backtest.learning import FeaturedRows
    from calib_monitor.backtest.refit import held_out, monitor_rows
    from calib_monitor.files import refuse_overwriting, table_suffix

    config = load_config(path)
    monitor = config.monitor(name)
    for place in (config.path, monitor.source.file, monitor.outcomes and monitor.outcomes.file):
        if place:
            refuse_overwriting(place, request.out, request.sql)
    table_suffix(request.out)
    window = monitor_rows(config, name, since, request.method)
    samples = list(window.samples.values())
    say(window)
    if tried := held_out(samples, monitor, request.isotonic):
        scores = [("none", tried.uncorrected), *tried.corrected.items()]
        rows = ([kind, f"{x:.6g}", f"{x - tried.uncorrected:+.3g}"] for kind, x in scores)
        print_table(["Correction", ">Held-out deviance", ">Change"], rows)
    say(tried or NOT_HELD_OUT)
    pooled = FeaturedRows.pooled(samples)
    method = request.method or (tried.best if tried else "factor")
    correction = _fit(pooled, method, monitor, request.isotonic)
    dialect = dialect_of(monitor.source, config.folder)
    _write(correction, pooled, method, monitor.columns.prediction, dialect, request)
    say("To do so, add it to the source as a column, and name that under columns.challenger.")


def _fit(
    rows: "FeaturedRows", method: "Method", monitor: Monitor, isotonic: "Isotonic"
) -> "Correction":
    from calib_monitor.backtest.pocket_correction import PocketCorrection
    from calib_monitor.backtest.refit import fit

    if method == "pockets" and not monitor.features:
        raise InputError("--method pockets needs `features` in the config, or --feature for a file")
    correction = fit(rows, method, monitor, isotonic)
    if isinstance(correction, PocketCorrection) and not correction.pockets:
        raise InputError("no pocket stands out in these rows; choose another --method")
    return correction


def _write(
    correction: "Correction",
    learnt: "FeaturedRows",
    method: "Method",
    column: str,
    dialect: "Dialect",
    request: _Request,
    rows: Path | None = None,
) -> None:
    from calib_core import Recalibration
    from calib_monitor.backtest.correction import describe, mapping_frame, summary
    from calib_monitor.backtest.expression import expression
    from calib_monitor.backtest.refit import as_stated, sample_sentence
    from calib_monitor.files import replacing, write_table

    flattered, correction = summary(learnt, correction), as_stated(correction)
    text, wrote = expression(correction, column, dialect), [f"the mapping to {request.out}"]
    write_table(mapping_frame(correction, learnt), request.out)
    wrote += [f"the corrected rows to {rows}"] * bool(rows)
    if request.sql:
        with replacing(request.sql) as draft:
            draft.write_text(f"{text}\n", encoding="utf-8")
        wrote.append(f"the expression to {request.sql}")
    say(describe(correction) + f" In SQL: {text}" * (not isinstance(correction, Recalibration)))
    say(f"Wrote {', and '.join(wrote)}.")
    if sampled := sample_sentence(learnt, method, request.isotonic):
        say(sampled)
    say(flattered)
