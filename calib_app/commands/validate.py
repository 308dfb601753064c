"""`calibwatch validate`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from calib_app.terminal import (
    DEFAULT_CONFIG,
    AsOfOption,
    ConfigOption,
    Exit,
    JsonOption,
    NamesArgument,
    note,
    plain,
    print_json,
    print_table,
    say,
)
from calib_core.errors import CalibwatchError, InputError
from calib_monitor.config import load_config
from calib_monitor.numbers import counted, format_ratio, format_total
from calib_monitor.periods import now
from calib_monitor.secrets import presentable
from calib_monitor.text.history import suggestion_lines
from calib_monitor.text.plan import TOO_SLOW

if TYPE_CHECKING:
    from calib_monitor.backtest.trial import Trial, TriedPeriod

#: A longer table shows only its ends, and the periods that need attention.
TABLE_ROWS = 60
MOST_HOLDS = 3
MOST_EXAMPLES = 10


def validate(
    names: NamesArgument = None,
    config_path: ConfigOption = DEFAULT_CONFIG,
    last: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Read only the last N closed periods.")
    ] = None,
    as_of: AsOfOption = None,
    json: JsonOption = False,
) -> None:
    """Try the config, its sources and its channel URLs. Nothing is written or sent.

    Exit status: 0 ready, 1 a database failed, 2 a mistake in the config, 4 data would be held.

    Example: calibwatch validate motor-frequency --last 12
    """
    from calib_monitor.backtest.trial import try_monitor, try_store

    config = load_config(config_path)
    chosen = config.select(names)
    try_store(config)
    results: list[object] = []
    statuses = []
    for name in chosen:
        zone = config.monitor(name).calendar.zone
        moment = min(now(), as_of.replace(tzinfo=zone)) if as_of else now()
        try:
            trial = try_monitor(config, name, moment, last)
        except CalibwatchError as error:
            results.append({"monitor": name, "error": str(presentable(error))})
            statuses.append(Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILURE)
            note(f"Error: {name}: {presentable(error)}", "red")
            continue
        results.append(trial)
        statuses.append(Exit.HELD if trial.held else Exit.NO_EVIDENCE)
        if not json:
            _show(trial, config.monitor(name).outcome_time)
    status = Exit.worst(statuses)
    if json:
        print_json(results)
    elif status is Exit.NO_EVIDENCE:
        say("The config is valid. Next: calibwatch run", "green")
    elif status is Exit.HELD:
        say("The config is valid, but a run would hold data until it is corrected or accepted.")
    raise typer.Exit(status)


def _show(trial: "Trial", outcome_time: str | None) -> None:
    from calib_app.terminal.early import show_early

    say(trial.monitor, "bold")
    if trial.periods:
        _show_periods(trial.periods)
    elif not trial.open_periods:
        say("The source has no rows in any period.", "yellow")
    if trial.next_close:
        first, waiting = trial.open_periods[0], counted(len(trial.open_periods), "period")
        say(f"Still open: {waiting}. {first} closes on {trial.next_close:%Y-%m-%d}.")
    if trial.undated:
        fate = "hold the monitor" if trial.undated_hold else "be set aside"
        say(f"{counted(trial.undated, 'row')} without a valid time would {fate}:", "yellow")
        for row in trial.undated_examples:
            say(f"  {row.id}: {row.reason}")
    _show_faults(trial.periods)
    for remark in trial.notes:
        say(remark)
    for hint in trial.hints:
        say(hint, "yellow")
    for line in suggestion_lines(trial.suggestions, as_config=True):
        say(line, "yellow" * bool(trial.suggestions.settings))
    if trial.too_slow:
        say(TOO_SLOW, "yellow")
    if trial.early:
        show_early(trial.early, str(outcome_time))
    say(f"Alerts go to {', '.join(trial.channels) or 'the store only: notify names no channel'}.")
    say()


def _show_periods(periods: "Sequence[TriedPeriod]") -> None:
    shown = set(range(len(periods)))
    if len(periods) > TABLE_ROWS:
        troubled = [i for i, period in enumerate(periods) if period.hold or period.set_aside]
        shown = {*range(6), *troubled[:24], *range(len(periods) - 12, len(periods))}
    rows: list[list[object]] = []
    for i, period in enumerate(periods):
        if i in shown:
            rows.append(
                [period.period, *_figures([period]), plain("held" * bool(period.hold), "red")]
            )
        elif i - 1 in shown:
            rows.append(["..."])
    rows.append([plain(counted(len(periods), "period"), "bold"), *_figures(periods)])
    print_table(["Period", ">Rows", ">Set aside", ">Actual", ">Expected", ">A/E", ""], rows)
    if left_out := sum(period.without_claims for period in periods):
        say(f"Left out of the severity for having no claim: {counted(left_out, 'row')}.")
    if left_out := sum(period.without_exposure for period in periods):
        say(f"Left out for having neither exposure nor an outcome: {counted(left_out, 'row')}.")


def _figures(periods: "Sequence[TriedPeriod]") -> list[str]:
    actual = sum(period.actual for period in periods)
    expected = sum(period.expected for period in periods)
    return [
        f"{sum(period.rows for period in periods):,}",
        f"{sum(period.set_aside for period in periods):,}",
        format_total(actual),
        format_total(expected),
        format_ratio(actual, expected),
    ]


def _show_faults(periods: "Sequence[TriedPeriod]") -> None:
    passing = [period for period in periods if period.set_aside and not period.hold]
    if passing:
        say(f"{counted(sum(p.set_aside for p in passing), 'row')} would be set aside:", "yellow")
        examples = [(period.period, row) for period in passing for row in period.examples]
        for label, row in examples[:MOST_EXAMPLES]:
            say(f"  {row.id} ({label}): {row.reason}")
        for hint in dict.fromkeys(hint for period in passing for hint in period.hints):
            say(f"  {hint}")
    holds = [(period.period, period.hold.message) for period in periods if period.hold]
    for label, message in holds[:MOST_HOLDS]:
        say(f"{label} would be held:", "red")
        say("  " + message.replace("\n", "\n  "))
    if len(holds) > MOST_HOLDS:
        say(f"{counted(len(holds) - MOST_HOLDS, 'more period')} would be held.", "red")
