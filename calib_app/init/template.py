"""The text of a commented config."""

import re
import textwrap
from collections.abc import Mapping

import yaml

from calib_app.init.guesses import Guess
from calib_core.families import FAMILIES, FIRST_POWER, needs_power

#: What stands in a config that was written without a look at any data.
EXAMPLE_SOURCE = {"url": "${WAREHOUSE_URL}", "table": "scored_policies"}
REQUIRED = ("time", "prediction", "outcome")

_COMMENT_COLUMN = 36
_NOTE = "    # "
_ROLES = {
    "id": "names the rows that are set aside; unique in a period",
    "time": "when the prediction was made, never when the outcome came",
    "prediction": "the model's mean, for one unit of exposure",
    "outcome": "what happened",
    "exposure": "the outcome is a total over this, such as years",
    "weight": "the outcome is an average over this many",
    "amount": "money at stake, for the prudence tests only",
    "outcome_time": "when the cost became final",
    "version": "of the model; each refit is then a test of its own",
}
_SOURCE = {
    "url": "any SQLAlchemy URL; keep a password in a variable",
    "table": "a table or view; or query: SELECT ...",
    "file": "CSV, Parquet, xlsx, SAS, a folder or a glob, relative to this config",
}
_LEARNED = {
    "power": "of Tweedie's variance; `validate` estimates it",
    "outcome_range": "outcomes count as they are; give a cap instead if the model has one",
    "exposure_until": "CHECK THIS: end, or event if an event cuts the exposure short",
    "sampled": "the share of the non-events that was kept",
    "in_default": "accounts with a PD of 1 are left out",
    "year_starts": "CHECK THIS: the month in which the fiscal year begins",
    "maturity": "by then nearly all of the old cohorts' cost had arrived",
    "overlap": "CHECK THIS: the number of periods that one outcome covers",
    "precision": "what the predictions were rounded to",
    "dispersion": "the counts vary up to this many times as much as Poisson's",
    "seasons": "from the history, beginning with January",
    "shock": "from the history: how far whole periods swing, with a margin",
    "correlation": "of defaults, from the history, with a margin",
}
_HEAD = """\
# Check each setting, then try them with `calibwatch validate`. A line that starts with # is off.

store: sqlite:///calibwatch.db      # where evidence and alerts are kept
# notify: ["${SLACK_URL}"]          # Apprise URLs: mail, Slack, Teams, a webhook, ...

monitors:"""
_TAIL = """\
    # maturity: 15 months           # how long after a period's end its outcomes are all in
    # early: true                   # warn before then; it needs the time of each event
    alpha: 0.05                     # the chance that a sound model ever raises a drift alert
    tolerance: 0                    # 0.05 lets the true mean be off by 5% without an alert
    # schedule: "0 6 * * *"         # when `calibwatch up` runs it
    # timezone: Europe/Paris        # where periods begin and end; UTC by default
"""


def example(family: str | None) -> Guess:
    family = family or Guess.family
    volume = "exposure" if FAMILIES[family].takes_volume else "amount"
    roles = ("id", *REQUIRED, volume)
    return Guess({role: role for role in roles} | {"time": "date"}, family)


def config_text(
    name: str, source: Mapping[str, str], guess: Guess, learned: Mapping[str, object] | None = None
) -> str:
    settings = {"power": FIRST_POWER} if needs_power(guess.family) else {}
    place = "file: claims.csv" if "file" in source else "table: claims"
    lines = [
        _HEAD,
        f"  {_scalar(name)}:",
        "    source:",
        *(_line(3, key, _scalar(value), _SOURCE.get(key)) for key, value in source.items()),
        "    columns:",
        *_columns(guess),
        "    # For outcomes that are kept apart, give this instead of columns.outcome:",
        f"    # outcomes: {{{place}, key: policy_id, aggregate: count}}   # count, sum or any",
        *textwrap.wrap(
            f"Families: {', '.join(FAMILIES)}", 90, initial_indent=_NOTE, subsequent_indent=_NOTE
        ),
        _line(2, "family", guess.family, guess.reason),
        _line(2, "period", guess.period, "day, week, month, quarter or year"),
        _line(
            2,
            "segments" if guess.segments else "# segments",
            f"[{', '.join(map(_scalar, guess.segments or ['region']))}]",
            "each level is watched on its own too",
        ),
        _line(
            2,
            "features" if guess.features else "# features",
            f"[{', '.join(map(_scalar, guess.features or ['age', 'region']))}]",
            "searched for pockets; only what is known at the prediction",
        ),
        *(
            _line(2, key, str(value), _LEARNED[key])
            for key, value in {**settings, **guess.settings, **(learned or {})}.items()
        ),
        _TAIL,
    ]
    return "\n".join(lines)


def _columns(guess: Guess) -> list[str]:
    lines = []
    for role, meaning in _ROLES.items():
        if role == "time" and guess.time_parts:
            names = ", ".join(map(_scalar, (guess.columns[role], *guess.time_parts)))
            lines.append(_line(3, role, f"[{names}]", meaning))
        elif role in guess.columns:
            lines.append(_line(3, role, _scalar(guess.columns[role]), meaning))
        elif role in REQUIRED:
            lines.append(_line(3, role, role, f"NOT FOUND, so name it: {meaning}"))
        elif role == "outcome_time":
            continue
        elif role in ("id", "version") or FAMILIES[guess.family].takes_volume != (role == "amount"):
            lines.append(_line(3, f"# {role}", role, meaning))
    return lines


def _line(depth: int, key: str, value: str, comment: str | None) -> str:
    setting = f"{'  ' * depth}{key}: {value}"
    return f"{setting:<{_COMMENT_COLUMN - 2}}  # {comment}" if comment else setting


def _scalar(text: str) -> str:
    """The text as YAML, in quotes unless it is a plain word."""
    if re.fullmatch(r"[A-Za-z_][\w./-]*", text) and yaml.safe_load(text) == text:
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=2**30).strip()
