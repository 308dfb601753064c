"""Tasche's paired tests of whether predictions are prudent."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calib_core.arrays import NON_NEGATIVE, OPEN_UNIT, UNIT, as_count, as_floats, as_number
from calib_core.bets.null import Null
from calib_core.credit.bootstrap import Bootstrap
from calib_core.credit.classical import classical_tests, normal_test, t_test
from calib_core.credit.expansion import GammaNoise, UnitNoise, exact_test
from calib_core.credit.pairs import Pairs, PValues
from calib_core.credit.reversal import looks_reversed
from calib_core.errors import NotDefinedError
from calib_core.families import Bounded
from calib_core.sample import Sample

Verdict = Literal["prudent", "aggressive", "undecided"]
Table = dict[str, dict[str, PValues]]


@dataclass(frozen=True)
class PrudenceRow:
    """One test under one weighting. A small `p_prudent` proves prudence."""

    test: str
    weighting: str
    p_prudent: float
    p_aggressive: float


@dataclass(frozen=True)
class Prudence:
    """Every test that is defined for the sample, and the verdict at level α of the one `test`."""

    verdict: Verdict
    test: str
    alpha: float
    rows: tuple[PrudenceRow, ...]

    def __repr__(self) -> str:
        return f"Prudence({self.verdict}, test={self.test!r}, alpha={self.alpha:g})"

    def __str__(self) -> str:
        table = self.to_frame().to_string(index=False, float_format="{:.4g}".format)
        return f"{self!r}\n{table}"

    def to_frame(self) -> pd.DataFrame:
        """The columns test, weighting, p_prudent and p_aggressive."""
        columns = [field.name for field in fields(PrudenceRow)]
        return pd.DataFrame(map(asdict, self.rows), columns=columns)


def prudence(
    sample: Sample,
    *,
    amount: ArrayLike | None = None,
    alpha: float = 0.05,
    correlation: float = 0.0,
    seed: int = 0,
    replicates: int = 999,
    exact_up_to: int = 2000,
) -> Prudence:
    """Test whether outcomes run below the predictions on average (prudent), or above (aggressive).

    Each trial of a binomial row is one observation, with an even share of the row's `amount`. In
    other families each row is one, and its total is compared with the total predicted.

    The verdict is that of section 1 of Tasche, by the variance-expanded test (the basic test where
    outcomes can be negative): prudent if equal and amount weights both show it, and aggressive if
    either does. With few events the expanded test proves prudence too easily, so for events the
    exact binomial test must agree. The bootstrap redraws up to `exact_up_to` observations one by
    one, and more by strata of near-equal values.

    Amount weights take no account of concentration. Where a few amounts dominate, a calibrated
    model is called aggressive more often than α; the adjusted rows do allow for it.

    With a default `correlation`, the one test is the Vasicek-adjusted binomial test, with equal
    weights. Probabilities that look like the chance of no event prove nothing.

    >>> prudence(Sample("binomial", [0.02, 0.1], [8, 20], exposure=[1000, 400])).verdict
    'prudent'
    """
    alpha = as_number("alpha", alpha, OPEN_UNIT)
    if rho := Null.of(sample.family, 0.0, "both", correlation=correlation).correlation:
        _, pairs = next(_weightings(sample, amount))
        return _result(sample, {"equal": classical_tests(pairs, rho)}, "vasicek", alpha)
    bootstrap = Bootstrap(
        as_count("replicates", replicates),
        as_count("seed", seed, 0),
        as_count("exact_up_to", exact_up_to, 0),
    )
    table = {name: _tests(pairs, name, bootstrap) for name, pairs in _weightings(sample, amount)}
    if not any(table.values()):
        raise NotDefinedError(
            "every outcome is off its prediction by the same distance, so the prudence tests have "
            "no spread to judge it by; they need more rows"
        )
    test = "expanded" if sample.family.outcome_range.low == 0 else "basic"
    return _result(sample, table, test, alpha)


def _result(sample: Sample, table: Table, test: str, alpha: float) -> Prudence:
    rows = tuple(
        PrudenceRow(test, weighting, *p_values)
        for weighting, tests in table.items()
        for test, p_values in tests.items()
    )
    verdict = _verdict(table, test, alpha)
    if verdict == "prudent" and looks_reversed(sample):
        verdict = "undecided"
    return Prudence(verdict, test, alpha, rows)


def _weightings(sample: Sample, amount: ArrayLike | None) -> Iterator[tuple[str, Pairs]]:
    sample.check_order("amount", amount)
    money = None if amount is None else as_floats("amount", amount, NON_NEGATIVE, len(sample))
    pairs = Pairs.of(sample, money)
    if pairs.size < 2:
        raise NotDefinedError("the prudence tests need at least two observations; there is one")
    if pairs.count[pairs.amount > 0].sum() < 2:
        raise NotDefinedError(
            "fewer than two observations have an amount above 0, so there is nothing to weigh; "
            "leave amount out"
        )
    yield "equal", pairs.equally_weighted()
    if money is not None:
        pairs = pairs.with_money_at_stake()
        yield "amount", pairs
        yield "adjusted", pairs.adjusted()


def _tests(pairs: Pairs, weighting: str, bootstrap: Bootstrap) -> dict[str, PValues]:
    tests = classical_tests(pairs) if weighting == "equal" else t_test(pairs)
    if variance := pairs.variance(pairs.difference):
        tests["basic"] = bootstrap.test(pairs)
        tests["basic_normal"] = normal_test(pairs, variance)
    return tests | _expanded_tests(pairs, bootstrap)


def _expanded_tests(pairs: Pairs, bootstrap: Bootstrap) -> dict[str, PValues]:
    if pairs.range.low < 0:
        return {}
    if pairs.variance(pairs.outcome) == 0:
        return {"expanded": _without_spread(pairs)} if pairs.range == UNIT else {}
    noise = UnitNoise.of(pairs) if pairs.range == UNIT else GammaNoise.of(pairs)
    variance = pairs.mean((pairs.outcome - noise.mean) ** 2 + noise.variance)
    tests = {
        "expanded": exact_test(pairs, noise.mean) if pairs.binary else bootstrap.test(pairs, noise)
    }
    return tests | {"expanded_normal": normal_test(pairs, variance)} if variance else tests


def _without_spread(pairs: Pairs) -> PValues:
    """Hoeffding's bound, which is (1 − PD)ⁿ for a book with no default.

    Outcomes that are all alike show no noise, and taken at its word the expanded test would prove
    any prediction prudent on two good loans.
    """
    chance = np.array(min(pairs.mean(pairs.prediction), 1.0))
    seen = (np.array(pairs.outcome[0]), np.array(float(pairs.size)), chance)
    return PValues(*(float(Bounded().tail(*seen, below=below)) for below in (True, False)))


def _verdict(table: Table, test: str, alpha: float) -> Verdict:
    silent = PValues(1.0, 1.0)
    found = [table[name].get(test, silent) for name in ("equal", "amount") if name in table]
    if any(p_values.aggressive <= alpha for p_values in found):
        return "aggressive"
    if "binomial" in table["equal"]:
        found.append(table["equal"]["binomial"])
    return "prudent" if all(p_values.prudent <= alpha for p_values in found) else "undecided"
