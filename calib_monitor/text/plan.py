"""What `plan` says."""

from typing import TYPE_CHECKING

from calib_monitor.numbers import format_total, span

if TYPE_CHECKING:
    from calib_monitor.planning.plan import Case, Plan, Smallest

SCOPES = {"new": "New business", "open": "All open business"}
TOO_SLOW = (
    "This monitor would more likely than not miss a 25% drift for two years, maturity included. "
    "`calibwatch plan` shows what it can find; a larger book, a smaller tolerance or the early "
    "warning would help."
)
_PATTERNS = {
    None: "",
    "monitor": "The early warning uses the monitor's own pattern.",
    "even": "For the early warning, events are taken to become known evenly over the maturity.",
}


def basis(plan: "Plan") -> str:
    source = span(*plan.span) if plan.span else "the file, taken as one year's business"
    spread = (
        f", at a dispersion of {plan.dispersion:.3g}" if plan.dispersion not in (None, 1) else ""
    )
    return (
        f"Each {plan.period} has about {format_total(round(plan.rows, 1))} rows and an "
        f"expected total of {format_total(plan.expected)}{spread}, going by {source}."
    )


def heading(plan: "Plan") -> str:
    maturity = f", with {plan.maturity_months:.3g} of maturity" * bool(plan.maturity_months)
    return f"Months from the start of a drift to the alert{maturity}:"


def drift(case: "Case") -> str:
    if case.slope != 1:
        return f"predictions {1 - case.slope:.0%} too flat"
    return f"{case.level - 1:+.0%}"


def months(value: float | None) -> str:
    return "never" if value is None else f"{value:.1f}".removesuffix(".0")


def smallest(found: "Smallest", *, early: bool) -> str:
    closed, warned = (
        "none" if size is None else f"{size:+.0%}" for size in (found.closed, found.early)
    )
    within = "one year" if found.years == 1 else "two years"
    both = f"{closed}, or with the early warning {warned}" if early else closed
    return f"The smallest drift of new business that is found within {within}: {both}."


def assumptions(plan: "Plan") -> str:
    return (
        '"Found" means in half of the simulated runs, and "never" not within five years after the '
        f"maturity. The drift begins after four years without one. {_PATTERNS[plan.pattern]}"
    ).strip()
