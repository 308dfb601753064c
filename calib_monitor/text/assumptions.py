"""The assumptions in force, and what to say where the rows show that one has failed."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from calib_monitor.numbers import counted, listing, percent
from calib_monitor.text.sentences import MOST_ROWS_NAMED

if TYPE_CHECKING:
    from calib_monitor.quality.symptoms import Repeats

#: Writes a setting with its value as the reader would give it.
Spelling = Callable[[str, Any], str]
#: The causes of holds that a setting cures, and that an older epoch only warns of.
CAUSES = ("overlap", "copies", "immature", "rounding", "dispersion")
REVERSED = (
    "The ranking is reversed: higher predictions have fewer events. The column may be the chance "
    "of no event; if so, use 1 minus it."
)


def as_key(key: str, value: Any) -> str:
    return f"`{'columns.id' if key == 'id' else key}: {value}`"


def as_flag(key: str, value: Any) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return f'--{key} "{text}"' if " " in text else f"--{key} {text}"


def in_force(settings: Mapping[str, Any]) -> str:
    """What the guarantee assumes of the book, given a model's settings."""
    shock, rho, overlap = (settings.get(key) for key in ("shock", "correlation", "overlap"))
    parts = ["rows are independent, with no shock to a whole period"]
    if shock:
        parts = [f"shocks to a whole period have a standard deviation of at most {percent(shock)}"]
    elif rho:
        parts = [f"defaults have a correlation of at most {rho:g}"]
    if overlap and overlap > 1:
        parts.append(f"periods that are {overlap} apart share no events")
    if settings.get("seasons"):
        parts.append("outcomes follow the given seasons")
    if step := settings.get("precision"):
        parts.append(f"predictions were rounded to {_plain(step)}")
    lasting = " If shocks last for several periods, the guarantee is approximate." * bool(
        shock or rho
    )
    return f"Assumed: {'; '.join(parts)}.{lasting}"


def overlapping(found: "Repeats", period: str, windows: int, spell: Spelling) -> str:
    return (
        "The outcome windows overlap, so one event would count many times.\n"
        f"Of {counted(found.rows, 'row')} in {period} whose {found.key} had an event in the "
        f"period before, {found.again:,.0f} have one again, where {found.expected:,.1f} "
        f"were expected. For example: {', '.join(found.examples)}.\n"
        f"Set {spell('overlap', windows)} if each outcome covers {windows} periods, as a one-year "
        f"outcome does; otherwise give that number. If these are separate events, set "
        f"{spell('overlap', 1)}."
    )


def copies(found: "Repeats", spell: Spelling) -> str:
    return (
        "Rows seem to be repeated, as by a join, so one event would count several times.\n"
        f"Rows with the same {found.key} have their events together, in about {found.again:,.0f} "
        f"of {found.rows:,} such groups. For example: {', '.join(found.examples)}.\n"
        f"Remove the copies. If these are separate risks, name a column that tells them apart, as "
        f"in {spell('id', 'COLUMN')}. If they are snapshots of the same risks, each needs a period "
        f"of its own, and {spell('overlap', 12)} or the like."
    )


def immature(first: str, share: float, spell: Spelling) -> str:
    level = f"at {100 * share:.0f}% of their earlier level" if share else "all 0"
    return (
        "The latest outcomes look immature: they may not be in yet.\n"
        f"From {first} on they are {level}, which would make any model seem to predict too much.\n"
        f"Say how long outcomes take to be complete, as in {spell('maturity', '12 months')}. "
        f"If they are complete, set {spell('maturity', 0)}."
    )


def rounded(ids: Sequence[str], step: float, spell: Spelling) -> str:
    return (
        "A prediction seems certain only because it was rounded.\n"
        f"All predictions are multiples of {_plain(step)}, and {counted(len(ids), 'row')} had an "
        f"outcome that this makes impossible: {listing(list(ids), MOST_ROWS_NAMED)}.\n"
        f"Set {spell('precision', _plain(step))}, or export more decimals. If the model really "
        f"calls these outcomes impossible, set {spell('precision', 0)}."
    )


def overdispersed(dispersion: float) -> str:
    return (
        f"The counts vary {dispersion:.2g} times as much as Poisson counts do.\n"
        "A new epoch allows for that by itself, as does `dispersion: estimate`."
    )


def _plain(step: float) -> str:
    return f"{step:.12f}".rstrip("0").rstrip(".")
