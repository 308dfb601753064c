"""What both kinds of join know of claims: when payments seem to be taken for them."""

import re
from collections.abc import Iterable

from calib_monitor.config import Monitor

#: Where more than this share of the lines repeat a claim, they are its payments.
REPEATING = 0.05
_CLAIM = re.compile(r"(?i)(claim|clm)[\W_]*(id|no|nr|num|number|ref|key)?")


def claim_column(monitor: Monitor, names: Iterable[str]) -> str | None:
    """A column that may name the claims, where each line now counts as one and that matters."""
    outcomes = monitor.outcomes
    assert outcomes is not None
    matters = outcomes.aggregate == "count" or monitor.counts_claims or monitor.cap
    if outcomes.claim or not matters:
        return None
    used = {str(name).lower() for name in (*outcomes.key, outcomes.value)}
    return next((x for x in names if _CLAIM.fullmatch(x) and x.lower() not in used), None)
