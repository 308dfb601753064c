"""What `plan` says."""

from calib_app.terminal import print_table, say
from calib_monitor.numbers import format_total, span
from calib_monitor.planning.plan import Case, Plan, Smallest

SCOPES = {"new": "New business", "open": "All open business"}
_PATTERNS = {
    None: "",
    "monitor": "The early warning uses the monitor's own pattern.",
    "even": "For the early warning, events are taken to become known evenly over the maturity.",
}


def show_plan(plan: Plan) -> None:
    source = span(*plan.span) if plan.span else "the file, taken as one year's business"
    spread = (
        f", at a dispersion of {plan.dispersion:.3g}" if plan.dispersion not in (None, 1) else ""
    )
    maturity = f", with {plan.maturity_months:.3g} of maturity" * bool(plan.maturity_months)
    say(
        f"Each {plan.period} has about {format_total(round(plan.rows, 1))} rows and an "
        f"expected total of {format_total(plan.expected)}{spread}, going by {source}.\n\n"
        f"Months from the start of a drift to the alert{maturity}:"
    )
    early, headers, rows = plan.pattern is not None, ["Drift", ">Median", ">9 in 10"], []
    for case in plan.cases:
        delays = [case.closed, *filter(None, [case.early])]
        times = (_months(time) for delay in delays for time in (delay.median, delay.p90))
        rows.append([*[SCOPES[case.scope]] * early, _drift(case), *times])
    print_table(["In", *headers, ">Early: median", ">9 in 10"] if early else headers, rows)
    say()
    for found in plan.smallest:
        say(_smallest(found, early=early))
    terms = (
        '"Found" means in half of the simulated runs, and "never" not within five years after the '
        f"maturity. The drift begins after four years without one. {_PATTERNS[plan.pattern]}"
    )
    say(terms.strip(), "dim")


def _drift(case: Case) -> str:
    if case.slope != 1:
        return f"predictions {1 - case.slope:.0%} too flat"
    return f"{case.level - 1:+.0%}"


def _months(value: float | None) -> str:
    return "never" if value is None else f"{value:.1f}".removesuffix(".0")


def _smallest(found: Smallest, *, early: bool) -> str:
    closed, warned = (
        "none" if size is None else f"{size:+.0%}" for size in (found.closed, found.early)
    )
    within = "one year" if found.years == 1 else "two years"
    both = f"{closed}, or with the early warning {warned}" if early else closed
    return f"The smallest drift of new business that is found within {within}: {both}."
