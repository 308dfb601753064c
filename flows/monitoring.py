"""The flow that `calibwatch run` and every schedule start."""

from datetime import date

from prefect import flow

from calib_core.errors import CalibwatchError
from calib_monitor.config import load_config
from calib_monitor.periods import now
from flows import tasks
from flows.fanout import fan_out, task_runner
from flows.summary import RunFailedError, Summary, publish


@flow(name="calibwatch", persist_result=False)
def watch(
    config_path: str,
    names: list[str] | None = None,
    as_of: date | None = None,
    unattended: bool = True,
    skip_unknown: bool = False,
) -> Summary:
    """Advance the evidence of the named monitors, or of all, and deliver their alerts.

    `unattended` makes a mistake in the config an alert too, since nobody sees the error.
    `skip_unknown` leaves out the names that have left the config since the run was scheduled.
    """
    config = load_config(config_path)
    run = tasks.Run(str(config.path), now(), as_of, unattended)
    if skip_unknown and names:
        names = [name for name in names if config.knows(name)]
    else:
        names = config.select(names)

    undelivered: list[str] = []

    def deliver(*, earlier: bool = False) -> None:
        undelivered.extend(tasks.deliver(run, names, earlier=earlier))

    try:
        runner = task_runner(config)
    except CalibwatchError as error:
        errors = dict.fromkeys(names, error)
    else:
        with runner:
            # source → feeds → quality gate → detectors → one transaction for each batch
            errors = fan_out(runner, tasks.advance, run, names)
            # What earlier runs left goes now, in case it was an audit that killed them.
            deliver(earlier=True)
            working = [name for name in names if name not in errors]
            errors = fan_out(runner, tasks.audit, run, working, if_slow=deliver) | errors

    outcomes = tasks.conclude(run, names, errors)
    # outbox → channels: one message for each monitor or group
    deliver()
    summary = Summary(outcomes, undelivered)
    publish(summary)
    if summary.failures:
        raise RunFailedError(summary)
    return summary
