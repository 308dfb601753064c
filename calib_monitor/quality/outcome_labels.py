"""What is said about outcomes that are labels, of which `event` names those that count as 1."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches

from calib_monitor.numbers import counted, listing
from calib_monitor.sources.base import plain

MOST_NAMED = 10
_CURE = "--event (in a config, event:)"


def named(labels: Mapping[str, int]) -> str:
    """With their rows, the commonest first."""
    ranked = sorted(labels, key=lambda label: (-labels[label], label))
    return listing([f"{x[:40]!r} ({counted(labels[x], 'row')})" for x in ranked], MOST_NAMED)


def without(labels: Mapping[str, int], others: Iterable[str]) -> dict[str, int]:
    known = set(map(plain, others))
    return {label: rows for label, rows in labels.items() if plain(label) not in known}


def need_event(labels: Mapping[str, int]) -> str:
    return f"The outcomes are labels: {named(labels)}. Name those that count as 1 with {_CURE}."


def misspelt(event: Sequence[str], labels: Mapping[str, int]) -> dict[str, str]:
    """For each event that no row has, a label that is spelled nearly like it."""
    zeros = {plain(label): label for label in without(labels, event)}
    return {
        wanted: zeros[near[0]]
        for wanted in without(dict.fromkeys(event, 0), labels)
        if (near := get_close_matches(plain(wanted), zeros, n=1, cutoff=0.8))
    }


def remarks(event: Sequence[str], labels: Mapping[str, int]) -> list[str]:
    """How the labels are counted, and each event that no row has."""
    if not event or not labels:
        return []
    zeros, near = without(labels, event), misspelt(event, labels)
    parts = ((without(labels, zeros), 1), (zeros, 0))
    return [
        " ".join(f"Counted as {value}: {named(part)}." for part, value in parts if part),
        *(
            f"No row has the event {wanted!r}"
            + (f"; did you mean {near[wanted]!r}?" if wanted in near else ".")
            for wanted in without(dict.fromkeys(event, 0), labels)
        ),
    ]
