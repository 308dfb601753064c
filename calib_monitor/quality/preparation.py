"""What the settings do to rows before any test sees them. Each effect is written here alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from calib_core.arrays import Bools, Floats
from calib_monitor.config import Model, Monitor
from calib_monitor.limits import LARGEST

#: What is left of an exposure that was cancelled in full, as a share of its transactions.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Prepared:
    """Every row that was read, in its place. `cut` and `excess` say what a cap took off each."""

    numbers: Mapping[str, Floats]
    #: The rows that say nothing: severities without a claim, cancelled policies, and accounts
    #: that were in default already.
    without_claims: Bools
    without_exposure: Bools
    in_default: Bools
    #: For each further transaction of a policy, the row that now holds it.
    netted: Mapping[int, int] = field(default_factory=dict)

    @property
    def left_out(self) -> Bools:
        rows = self.without_claims | self.without_exposure | self.in_default
        rows[list(self.netted)] = True
        return rows


def prepare(numbers: Mapping[str, Floats], model: Model, policy: Floats | None = None) -> Prepared:
    """`policy` has one number for the rows of one id and period, and NaN for a row with no id."""
    own, netted = dict(numbers), {}
    if policy is not None and "exposure" in own and (own["exposure"] < 0).any():
        joined = isinstance(model, Monitor) and model.outcomes is not None
        with np.errstate(all="ignore"):
            netted = _net(own, policy, joined=joined)
    outcome = own["outcome"]
    if model.cap and "cut" not in own:  # A join has capped each claim already.
        capped = np.where(np.abs(outcome) < LARGEST, np.clip(outcome, *model.cap_ends), outcome)
        own |= {"outcome": capped, "cut": 1.0 * (capped != outcome), "excess": outcome - capped}
    family, volume = model.distribution, own.get("exposure", own.get("weight", 1))
    empty = np.asarray((volume == 0) & ((outcome == 0) | np.isnan(outcome)))
    # Where an outcome cannot be 0, a 0 stands for a row without claims.
    no_claim = (empty & family.per_claim) | ((outcome == 0) & family.outcome_range.strict)
    in_default = (own["prediction"] == 1) & (model.in_default == "omit")
    return Prepared(own, no_claim, empty & ~no_claim, in_default & ~empty, netted)


def _net(numbers: dict[str, Floats], policy: Floats, *, joined: bool) -> dict[int, int]:
    """Add up the transactions of each policy that has a negative exposure, into its first row."""
    cancelled = np.isin(policy, policy[numbers["exposure"] < 0])
    rows = np.flatnonzero(cancelled & np.isin(policy, policy[numbers["exposure"] > 0]))
    _, first, group = np.unique(policy[rows], return_index=True, return_inverse=True)
    keepers, exposure = rows[first], numbers["exposure"][rows]
    net = np.bincount(group, exposure).astype(float)
    net[np.abs(net) <= ROUNDING * np.bincount(group, np.abs(exposure))] = 0
    sums = {"exposure": net}
    if not joined:  # Each transaction would have brought all of the policy's claims.
        sums["outcome"] = np.bincount(group, numbers["outcome"][rows])
    for role in numbers.keys() & {"prediction", "challenger"}:
        total = np.bincount(group, exposure * numbers[role][rows]).astype(float)
        sums[role] = np.divide(total, net, out=numbers[role][keepers], where=net > 0)
    for role, values in sums.items():
        numbers[role] = numbers[role].copy()
        numbers[role][keepers] = values
    pairs = zip(rows.tolist(), keepers[group].tolist(), strict=True)
    return {row: keeper for row, keeper in pairs if row != keeper}


def tested_means(stated: Floats, exposure: Floats | None, model: Model) -> Floats:
    """The means that the tests take, for predictions as the model states them."""
    if model.exposure_until == "end" and exposure is not None:
        with np.errstate(all="ignore"):
            return np.asarray(-np.expm1(exposure * np.log1p(-stated)))
    with np.errstate(all="ignore"):
        return model.distribution.tested(stated)


def tested_volumes(numbers: Mapping[str, Floats], model: Model) -> dict[str, Floats]:
    """The exposure or the weight, where the tests take it as a volume."""
    roles = {"exposure", "weight"} if model.distribution.takes_volume else set()
    return {role: numbers[role] for role in numbers.keys() & roles}
