"""The figures that validators are asked for. They describe, and none raises an alert."""

from collections.abc import Sequence

from calib_monitor.evidence.findings import Audit, Level
from calib_monitor.numbers import listing, span
from calib_monitor.queries.answers import Stability, StabilityIndex
from calib_monitor.queries.audits import AuditSummary

#: The usual rule of thumb: below the first a population is stable, above the second it has moved.
SOME_SHIFT, LARGE_SHIFT = 0.1, 0.25


def gini_ends(audit: Audit | AuditSummary) -> tuple[float, float] | None:
    """An approximate 95% interval, for one look."""
    if audit.gini is None or audit.gini_error is None:
        return None
    reach = 1.96 * audit.gini_error
    return max(audit.gini - reach, -1), min(audit.gini + reach, 1)


def gini_sentence(audit: Audit | AuditSummary, audits: Sequence[AuditSummary] = ()) -> str:
    """Against the first of `audits`, unless it is that one."""
    if audit.gini is None:
        return ""
    words, ends = f"The Gini is {audit.gini:.3f}", gini_ends(audit)
    words += (
        f", with an approximate 95% interval of {ends[0]:.3f} to {ends[1]:.3f}." if ends else "."
    )
    if audits and audits[0] != audit and (first := audits[0]).gini is not None:
        words += (
            f" The first audit, of {span(first.first_period, first.period)}, had {first.gini:.3f}"
        )
        if ends and first.gini_error is not None:
            noise = 1.96 * (first.gini_error**2 + (audit.gini_error or 0) ** 2) ** 0.5
            way = "fall" if audit.gini < first.gini else "rise"
            more = "more" if abs(audit.gini - first.gini) > noise else "no more"
            words += f": a {way} of {abs(audit.gini - first.gini):.3f}, {more} than chance explains"
        words += "."
    return f"{words} The Gini raises no alert."


def widest_miss(levels: Sequence[Level]) -> float:
    """The distance of actual / expected from 1 that fills a bar."""
    misses = [abs(level.actual / level.expected - 1) for level in levels if level.expected > 0]
    return min(max([0.25, *misses]), 1.0)


def shift(index: StabilityIndex) -> str:
    """Empty for one that is small, or that chance explains."""
    if index.psi <= max(index.noise, SOME_SHIFT):
        return ""
    return "large" if index.psi > LARGE_SHIFT else "some"


def stability_sentence(found: Stability) -> str:
    last = found.indices[-1].period
    moved = [x.segment or "the predictions" for x in found.indices if x.period == last and shift(x)]
    reference = span(found.reference[0], found.reference[-1])
    if moved:
        return f"In {last}, the mix of {listing(moved, 5)} has shifted from that of {reference}."
    return f"In {last}, the mix of rows shows no clear shift from that of {reference}."
