"""`calibwatch plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calib_app.commands import options
from calib_app.commands.options import COLUMNS, option
from calib_app.commands.settings import describe_file, from_options, with_model
from calib_app.terminal import (
    DEFAULT_CONFIG,
    AsOfOption,
    ConfigOption,
    JsonOption,
    print_json,
)
from calib_core.errors import InputError
from calib_monitor.config import Model, Monitor, load_config
from calib_monitor.numbers import listing
from calib_monitor.periods import now

if TYPE_CHECKING:
    from datetime import datetime

    from calib_monitor.planning.volumes import Volumes


@with_model(optional=True, checked=False)
@options.with_spelling()
def plan(
    target: Annotated[
        str, typer.Argument(metavar="NAME|FILE", help="A monitor, or a file of predictions.")
    ],
    model: dict[str, Any],
    config_path: ConfigOption = DEFAULT_CONFIG,
    prediction: options.Prediction = "prediction",
    exposure: options.Exposure = None,
    weight: options.Weight = None,
    outcome: Annotated[
        str | None, option(COLUMNS, "COLUMN", "Only to estimate the dispersion from.")
    ] = None,
    time: Annotated[
        list[str] | None, option(COLUMNS, "COLUMN", "Without it, the file is one year's business.")
    ] = None,
    period: options.Period = None,
    maturity: options.Maturity = None,
    as_of: AsOfOption = None,
    *,
    spelling: dict[str, Any],
    as_json: JsonOption = False,
) -> None:
    """Simulate how long a drift would take to raise an alert. It needs no outcomes.

    For a monitor, a flag of the model tries another setting than the config's.

    Example: calibwatch plan motor-frequency --tolerance 0.05
    """
    from calib_app.terminal.plan import show_plan
    from calib_app.terminal.progress import progress_bar
    from calib_monitor.planning.plan import make_plan
    from calib_monitor.planning.volumes import of_file

    timing: dict[str, Any] = {
        key: x for key, x in {"period": period, "maturity": maturity}.items() if x is not None
    }
    is_file = "family" in model or Path(target).exists()
    with progress_bar("Reading the predictions", "Simulating") as progress:
        if not is_file or (config_path.exists() and load_config(config_path).knows(target)):
            volumes = _of_monitor(config_path, target, model | timing, as_of)
        elif "family" not in model:
            raise InputError(f"{target} is a file, so it needs --family, such as poisson")
        else:
            roles: dict[str, Any] = {
                "prediction": prediction,
                "outcome": outcome,
                "exposure": exposure,
            }
            roles |= {"weight": weight, "time": time}
            timing |= {"as_of": as_of and as_of.date()}
            told = from_options(Model, **model)
            volumes = of_file(describe_file(Path(target), told, roles, spelling, **timing))
        found = make_plan(volumes, progress)
    print_json(found) if as_json else show_plan(found)


def _of_monitor(
    config_path: Path, name: str, changes: dict[str, Any], as_of: "datetime | None"
) -> "Volumes":
    from calib_monitor.planning.volumes import of_monitor
    from calib_monitor.sources.parts import Selection, Sources
    from calib_monitor.store.members import member_value

    config = load_config(config_path)
    given = config.monitor(name)
    kept = given.model_fields_set - {"overrides"}
    monitor = from_options(Monitor, **{key: getattr(given, key) for key in kept} | changes)
    moment = min(now(), as_of.replace(tzinfo=monitor.calendar.zone)) if as_of else now()
    with Sources(config.folder) as sources:
        if config.is_group(name):
            members = [f"{name}/{value}" for value in sorted(sources.shared(monitor).members)]
            raise InputError(f"{name} is a group; name one of its members: {listing(members, 5)}")
        source = sources.select(monitor, Selection(member_value(config, name)))
        return of_monitor(source, monitor, source.survey(None).totals, moment)
