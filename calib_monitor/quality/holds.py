"""When a period must wait for its data to be mended, or for someone to accept it."""

import math
import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from calib_core.large import AnySample, blocks_of
from calib_monitor.numbers import counted, format_total
from calib_monitor.quality.causes import Cause, Hold
from calib_monitor.quality.inspection import EXAMPLES, Checked

#: With so many events expected, a calibrated model sees none with chance e⁻²⁰, or 2 in 10⁹.
MANY_EVENTS = 20
#: Where nothing says how often claims occur, one row in a hundred is taken to have one.
RARE = 0.01
#: The share of its usual size below which the newest period looks half loaded.
SMALL_SHARE = 0.6


def data_holds(
    inspection: Checked,
    *,
    max_bad_share: float,
    recent_rows: Sequence[int],
    newest: bool,
    complete: bool = True,
) -> Iterator[Hold]:
    """Each reason why the period must not become evidence as it stands.

    `recent_rows` are the sizes of the last counted periods, oldest first. `newest` says that no
    later period has rows, and `complete` that the outcomes should all be in.
    """
    sample = inspection.sample
    if inspection.bad_share > max_bad_share:
        limit = f"above the {100 * max_bad_share:g}% allowed"
        yield Hold(Cause.BAD_ROWS, _bad_rows(inspection, limit))
    if inspection.failed:
        yield Hold(Cause.EXPECTATIONS, "\n".join(inspection.failed))
    none_left = sample is None and (inspection.set_aside or not inspection.rows)
    if none_left and inspection.bad_share <= max_bad_share:
        yield Hold(Cause.NO_ROWS, _bad_rows(inspection, "and none is left to test"))
    if sample is None and inspection.without_claims * RARE >= MANY_EVENTS:
        yield _no_events(f"None of the {inspection.rows:,} rows has a claim")
    if (
        complete
        and sample is not None
        and not any(blocks_of(sample).map(lambda own: bool(own.outcome.any())))
        and _events(sample) >= MANY_EVENTS
    ):
        expected = format_total(sample.expected)
        yield _no_events(f"Every outcome is 0, where a total of {expected} was expected")
    if newest and is_partial(inspection.rows, recent_rows):
        yield Hold(
            Cause.PARTIAL,
            f"It has {counted(inspection.rows, 'row')}, where recent periods had about "
            f"{statistics.median(recent_rows):,.0f}, so it may be only partly loaded. It is "
            "counted once it has grown, or a later period has rows.",
        )


def _bad_rows(inspection: Checked, verdict: str) -> str:
    bad, judged = inspection.bad, inspection.judged
    if not bad:
        return "There are no rows."
    share = f"{100 * bad / max(judged, 1):.3g}%"
    lines = [f"Bad rows: {bad:,} of {judged:,} ({share}), {verdict}."]
    lines += [f"- {rule}: {counted(rows, 'row')}" for rule, rows in inspection.broken.items()]
    lines += [
        "For example:",
        *(f"- {row.id}: {row.reason}" for row in inspection.set_aside[:EXAMPLES]),
    ]
    return "\n".join([*lines, *inspection.hints])


def _no_events(finding: str) -> Hold:
    return Hold(
        Cause.NO_EVENTS,
        f"{finding}. The outcomes may not be loaded, or their keys not match. If they "
        "are not in yet, lengthen the maturity.",
    )


def _events(sample: AnySample) -> float:
    """About minus the log of the chance that a calibrated model sees no event."""
    family = sample.family
    if family.counts or not family.takes_dispersion:
        # Counts whose dispersion is unknown are allowed to come in pairs.
        return sample.expected / (sample.dispersion or 2)
    rows = blocks_of(sample)
    if sample.dispersion is None:
        sizes = rows.sum(lambda x: np.array([x.volume.sum(), np.count_nonzero(x.prediction)]))
        return RARE * float(sizes.min())
    deviance = rows.sum(lambda x: float(x.volume @ family.deviance(x.outcome, x.prediction)))
    return deviance / (2 * sample.dispersion)


def is_partial(rows: int, recent: Sequence[int]) -> bool:
    if not recent:
        return False
    usual = statistics.median(recent)
    # A small book halves by chance.
    if rows >= SMALL_SHARE * usual or usual - rows <= 3 * math.sqrt(usual):
        return False
    # Nor is a dip suspect if it keeps coming, as weekends do.
    dips = [size for i, size in enumerate(recent) if size < SMALL_SHARE * max(recent[: i + 1])]
    return sum(SMALL_SHARE < rows / size < 1 / SMALL_SHARE for size in dips) < 2
