"""What a book's history says about its dispersion, swings and seasons."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from calib_monitor.numbers import counted, span
from calib_monitor.text.assumptions import as_flag

if TYPE_CHECKING:
    from calib_monitor.backtest.history import Suggestions
    from calib_monitor.evidence.swings import Swings

#: In a drift alert, by what its periods look like.
LOOKS_LIKE = {
    "seasons": "Actual / expected repeats with the time of year, so this looks like seasons, and "
    "not like a lasting change. `calibwatch validate` estimates them.",
    "swings": "Actual / expected swings up and down by more than the settings allow, so this looks "
    "like shocks, and not like a lasting change. `calibwatch validate` estimates them.",
    "both": "Besides a lasting change, actual / expected shows swings or seasons that the settings "
    "do not allow for. `calibwatch validate` estimates them.",
    "spike": "The jump is in the last period alone, so it may be a swing, such as a storm, and not "
    "a lasting change.",
    "short": "There are too few periods to tell a lasting change from a swing or a season.",
}


def too_short(periods: int) -> str:
    return (
        f"Shocks and seasons cannot be estimated from the totals of {counted(periods, 'period')}."
    )


def overdispersed(value: float, error: float) -> str:
    return (
        f"The counts are overdispersed: φ is {value:.2f} ± {error:.2f}. The default allows for "
        "that by itself, approximately; giving the dispersion makes it the assumption."
    )


def dispersion(value: float, bound: float | None) -> str:
    margin = (
        f"To be safe, the test allows for up to {bound:.3g}." if bound else "That is very unsure."
    )
    return f"The dispersion φ is about {value:.3g}. {margin}"


def seasons(factors: Sequence[float], error: float) -> str:
    return (
        f"Outcomes have seasons, from {min(factors):.2f} to {max(factors):.2f} times their usual "
        f"level, each ± {error:.2f}."
    )


def swings(found: "Swings", key: str, low: float, high: float, if_cyclic: float) -> list[str]:
    """`low` and `high` are the interval for the setting `key`."""
    if found.shown:
        lines = [
            f"Whole periods swing by about {100 * found.shock:.2g}% more than chance explains, "
            f"which would count as drift. With 80% confidence the {key} is from {low:.2g} to "
            f"{high:.2g}."
        ]
        if found.lasting:
            lines.append(
                "The swings last for several periods, so these are long-run figures and the "
                "guarantee is approximate. A slow drift looks much the same: rule it out first."
            )
    else:
        hidden = f", though a {key} of up to {high:.2g} might not have shown" if high else ""
        lines = [f"Whole periods swing no more than chance explains{hidden}."]
    if found.changes:
        starts = " and ".join(period.label for period in found.changes)
        lines.append(f"A lasting change from {starts} was left out: it is drift, and no shock.")
    if if_cyclic:
        lines.append(
            f"Only if you know it to be part of a cycle that the model is meant to ride out, "
            f"allow a {key} of {if_cyclic:.2g}."
        )
    return lines


def chosen_on(first: str, last: str, *, tested: bool) -> str:
    if not tested:
        return f"These come from {span(first, last)}, before the start, so the guarantee holds."
    return (
        f"These come from {span(first, last)}, the periods that are then tested. Over them the "
        "guarantee is approximate, and a drift that comes and goes may pass for a shock. Later "
        "periods are tested afresh."
    )


def suggestion_lines(found: "Suggestions", *, as_config: bool = False) -> list[str]:
    """The findings, then the settings to add as flags or as lines of a config."""
    if not found.settings:
        return list(found.sentences)
    if as_config:
        lines = [f"    {key}: {value}" for key, value in found.settings.items()]
        return [*found.sentences, "Add to the monitor:", *lines]
    flags = " ".join(as_flag(key, value) for key, value in found.settings.items())
    return [*found.sentences, f"To allow for this, add: {flags}"]
