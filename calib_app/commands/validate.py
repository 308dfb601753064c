"""`calibwatch validate`."""

from typing import Annotated

import typer

from calib_app.terminal import (
    DEFAULT_CONFIG,
    AsOfOption,
    ConfigOption,
    Exit,
    JsonOption,
    NamesArgument,
    note,
    print_json,
    say,
)
from calib_core.errors import CalibwatchError, InputError
from calib_monitor.config import load_config
from calib_monitor.periods import now
from calib_monitor.secrets import presentable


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
    from calib_app.terminal.trial import show_trial
    from calib_monitor.backtest.trial import try_monitors, try_store

    config = load_config(config_path)
    chosen = config.select(names)
    try_store(config)
    results: list[object] = []
    statuses = []
    for name in chosen:
        zone = config.monitor(name).calendar.zone
        moment = min(now(), as_of.replace(tzinfo=zone)) if as_of else now()
        try:
            trials = try_monitors(config, name, moment, last)
        except CalibwatchError as error:
            results.append({"monitor": name, "error": str(presentable(error))})
            statuses.append(Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILURE)
            note(f"Error: {name}: {presentable(error)}", "red")
            continue
        results += trials
        statuses += (Exit.HELD if trial.held else Exit.NO_EVIDENCE for trial in trials)
        for trial in () if json else trials:
            show_trial(trial, config.monitor(trial.monitor).outcome_time)
    status = Exit.worst(statuses)
    if json:
        print_json(results)
    elif status is Exit.NO_EVIDENCE:
        say("The config is valid. Next: calibwatch run", "green")
    elif status is Exit.HELD:
        say("The config is valid, but a run would hold data until it is corrected or accepted.")
    raise typer.Exit(status)
