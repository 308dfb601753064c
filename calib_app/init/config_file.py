"""Writing a config that is known to load."""

from collections.abc import Mapping
from pathlib import Path

from calib_app.init.guesses import guess_monitor
from calib_app.init.learned import learn_settings
from calib_app.init.sources import is_url, look_at
from calib_app.init.template import EXAMPLE_SOURCE, REQUIRED, config_text, example
from calib_core.errors import InputError
from calib_core.families import FAMILIES
from calib_monitor.backtest.history import Suggestions
from calib_monitor.config import Config, load_config, near_miss
from calib_monitor.config.root import NAME_LENGTH
from calib_monitor.errors import ConfigError
from calib_monitor.files import refuse_overwriting, replacing


def write_config(
    path: Path, source: str | None, given: Mapping[str, str], name: str | None, family: str | None
) -> tuple[dict[str, str], list[str]]:
    """Returns the guesses by setting, and what the user must still do."""
    if family is not None and family not in FAMILIES:
        raise InputError(f"there is no family {family!r}; {near_miss(family, list(FAMILIES))}")
    if source is None:
        if given:
            raise InputError(f"--{min(given).replace('_', '-')} needs a file or a URL to look at")
        _write(path, config_text(name or "my-model", EXAMPLE_SOURCE, example(family)))
        return {}, []
    if not is_url(source):
        refuse_overwriting(Path(source), path)
    found = look_at(source, given, path.parent)
    guess = guess_monitor(found.table, family)
    name = name or found.name[:NAME_LENGTH].strip(". ") or "scored"
    monitor = _write(path, config_text(name, found.section, guess)).monitor(name)
    learned = Suggestions()
    if guess.columns.keys() >= set(REQUIRED):
        learned = learn_settings(monitor.model_copy(update={"source": found.source}), Path.cwd())
        _write(path, config_text(name, found.section, guess, learned.settings))
    guesses = {"monitor": name, **guess.columns, "family": guess.family, "period": guess.period}
    if guess.time_parts:
        guesses["time"] = ", ".join((guess.columns["time"], *guess.time_parts))
    if guess.segments:
        guesses["segments"] = ", ".join(guess.segments)
    if guess.features:
        guesses["features"] = ", ".join(guess.features)
    guesses |= {key: str(value) for key, value in (guess.settings | learned.settings).items()}
    missing = [
        f"No column looks like the {role}: name it under columns.{role}."
        + " If outcomes are kept apart, fill in `outcomes` instead." * (role == "outcome")
        for role in REQUIRED
        if role not in guess.columns
    ]
    return guesses, [*found.table.notes, *missing, *learned.sentences, *found.advice]


def _write(path: Path, text: str) -> Config:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
        try:
            return load_config(draft)
        except ConfigError as error:
            raise ConfigError(str(error).replace(draft.name, "no config was written")) from None
