"""`calibwatch accept`, `reset`, `rebuild` and `retire`."""

import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from calib_app.commands.run import run
from calib_app.terminal import DEFAULT_CONFIG, AsOfOption, ConfigOption, Exit, NameArgument, say
from calib_monitor.config import load_config

if TYPE_CHECKING:
    from calib_monitor.run.decisions import Confirm

YesOption = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]
NoteOption = Annotated[str | None, typer.Option(metavar="TEXT", help="Why, for the record.")]
ByOption = Annotated[str | None, typer.Option(metavar="WHO", help="By default, your user name.")]
FromOption = Annotated[
    datetime | None,
    typer.Option(
        "--from", formats=["%Y-%m-%d"], metavar="DATE", help="The first day of the new epoch."
    ),
]


def accept(
    name: NameArgument,
    config_path: ConfigOption = DEFAULT_CONFIG,
    skip: Annotated[bool, typer.Option("--skip", help="Leave the whole period out.")] = False,
    note: NoteOption = None,
    by: ByOption = None,
    yes: YesOption = False,
    as_of: AsOfOption = None,
) -> None:
    """Release a held period, so that the next run counts its good rows.

    With --as-of, that run follows at once.

    Example: calibwatch accept home-severity --note "The missing rows were test policies"
    """
    from calib_monitor.run import decisions
    from calib_monitor.store.decisions import Signature

    # A script that names the monitor has said all that there is to ask, but for a risk.
    confirm = _confirmation(yes, routine=not sys.stdin.isatty())
    config = load_config(config_path)
    by = Signature.under(config, by, note).by
    period = decisions.accept(config, name, skip=skip, by=by, note=note, confirm=confirm)
    say(f"{period} is {'skipped' if skip else 'accepted'}.")
    _go_on(config_path, name, as_of, at_once=as_of is not None)


def reset(
    name: NameArgument,
    config_path: ConfigOption = DEFAULT_CONFIG,
    first_day: FromOption = None,
    note: NoteOption = None,
    by: ByOption = None,
    yes: YesOption = False,
    as_of: AsOfOption = None,
    abandon: Annotated[
        bool, typer.Option("--abandon", help="Give up the old epoch's open periods.")
    ] = False,
) -> None:
    """Start afresh after a refit, in a new epoch. The old one is kept.

    The new epoch begins after the last counted period, or after the open cohorts that have raised
    an early warning under the same settings. Where the new model went live on another day, give
    that with --from: the old epoch then finishes its periods before that day, as they close. With
    --as-of, a run follows at once.

    Example: calibwatch reset motor-frequency --from 2025-03-01 --note "Tariff 2025"
    """
    _new_epoch(config_path, name, "reset", first_day, by, note, yes, abandon=abandon)
    _go_on(config_path, name, as_of, at_once=as_of is not None)


def rebuild(
    name: NameArgument,
    config_path: ConfigOption = DEFAULT_CONFIG,
    first_day: FromOption = None,
    note: NoteOption = None,
    by: ByOption = None,
    yes: YesOption = False,
    as_of: AsOfOption = None,
) -> None:
    """Replay corrected data, or changed settings, into a new epoch. The old one is kept.

    Example: calibwatch rebuild motor-frequency --yes
    """
    _new_epoch(config_path, name, "rebuild", first_day, by, note, yes)
    _go_on(config_path, name, as_of, at_once=True)


def retire(
    name: NameArgument,
    config_path: ConfigOption = DEFAULT_CONFIG,
    epoch: Annotated[
        int | None, typer.Option(metavar="N", help="Only end this epoch, which is finishing.")
    ] = None,
    note: NoteOption = None,
    by: ByOption = None,
    yes: YesOption = False,
) -> None:
    """Expect no more rows of a monitor or a member. Its open periods are still counted.

    Example: calibwatch retire pd/leasing --note "The portfolio was sold"
    """
    from calib_monitor.run import decisions
    from calib_monitor.store.decisions import Signature

    config = load_config(config_path)
    signed = Signature.under(config, by, note)
    decisions.retire(config, name, epoch, signed, _confirmation(yes))
    say(f"{name if epoch is None else f'Epoch {epoch}'} is retired.")


def _new_epoch(
    config_path: Path,
    name: str,
    reason: Literal["reset", "rebuild"],
    first_day: datetime | None,
    by: str | None,
    note: str | None,
    yes: bool,
    *,
    abandon: bool = False,
) -> None:
    from calib_monitor.run.decisions import new_epoch
    from calib_monitor.store.decisions import Signature

    config = load_config(config_path)
    epoch = new_epoch(
        config,
        name,
        reason,
        first_day=first_day and first_day.date(),
        abandon=abandon,
        by=Signature.under(config, by, note).by,
        note=note,
        confirm=_confirmation(yes),
    )
    say(f"Epoch {epoch.number} has begun.")


def _confirmation(yes: bool, *, routine: bool = False) -> "Confirm":
    def confirm(plan: str, *, risky: bool = False) -> None:
        say(plan)
        if yes or (routine and not risky):
            return
        try:
            agreed = typer.confirm("Go on?")
        except typer.Abort:
            agreed = False
        if not agreed:
            say("\nNothing was changed. To go on without being asked, add --yes.")
            raise typer.Exit(Exit.BAD_INPUT)

    return confirm


def _go_on(config_path: Path, name: str, as_of: datetime | None, *, at_once: bool) -> None:
    if at_once:
        run([name], config_path, as_of)
    say("The next run goes on from there.")
