"""What `validate` shows of one monitor."""

from collections.abc import Sequence

from calib_app.terminal import plain, print_table, say
from calib_monitor.backtest.early import EarlyTrial
from calib_monitor.backtest.trial import Trial, TriedPeriod
from calib_monitor.detectors.early.baseline import Baseline
from calib_monitor.detectors.early.development import Development
from calib_monitor.detectors.early.results import KNOWN_TIME, index_sentence
from calib_monitor.numbers import counted, format_ratio, format_total, listing

#: A longer table shows only its ends, and the periods that need attention.
TABLE_ROWS = 60
MOST_HOLDS = 3
MOST_EXAMPLES = 10
MOST_AGES_SHOWN = 16
TOO_SLOW = (
    "This monitor would more likely than not miss a 25% drift for two years, maturity included. "
    "`calibwatch plan` shows what it can find; a larger book, a smaller tolerance or the early "
    "warning would help."
)


def show_trial(trial: Trial, outcome_time: str | None) -> None:
    say(trial.monitor + f" (version {trial.version})" * bool(trial.version), "bold")
    if trial.periods:
        _show_periods(trial.periods)
    elif not trial.open_periods:
        say("The source has no rows in any period.", "yellow")
    if trial.next_close:
        first, waiting = trial.open_periods[0], counted(len(trial.open_periods), "period")
        say(f"Still open: {waiting}. {first} closes on {trial.next_close:%Y-%m-%d}.")
    if trial.undated:
        fate = "hold the monitor" if trial.undated_hold else "be set aside"
        say(f"{counted(trial.undated, 'row')} without a valid time would {fate}:", "yellow")
        for row in trial.undated_examples:
            say(f"  {row.id}: {row.reason}")
    _show_faults(trial.periods)
    for remark in trial.notes:
        say(remark)
    for hint in trial.hints:
        say(hint, "yellow")
    for line in trial.suggestions.lines(as_config=True):
        say(line, "yellow" * bool(trial.suggestions.settings))
    if trial.findings:
        say(f"A first run would report: {listing(trial.findings, MOST_HOLDS)}.")
    if trial.too_slow:
        say(TOO_SLOW, "yellow")
    if trial.early:
        _show_early(trial.early, str(outcome_time))
    say(f"Alerts go to {', '.join(trial.channels) or 'the store only: notify names no channel'}.")
    say()


def _show_periods(periods: Sequence[TriedPeriod]) -> None:
    shown = set(range(len(periods)))
    if len(periods) > TABLE_ROWS:
        troubled = [i for i, period in enumerate(periods) if period.hold or period.set_aside]
        shown = {*range(6), *troubled[:24], *range(len(periods) - 12, len(periods))}
    rows: list[list[object]] = []
    for i, period in enumerate(periods):
        if i in shown:
            rows.append(
                [period.period, *_figures([period]), plain("held" * bool(period.hold), "red")]
            )
        elif i - 1 in shown:
            rows.append(["..."])
    rows.append([plain(counted(len(periods), "period"), "bold"), *_figures(periods)])
    print_table(["Period", ">Rows", ">Set aside", ">Actual", ">Expected", ">A/E", ""], rows)
    if left_out := sum(period.without_claims for period in periods):
        say(f"Left out of the severity for having no claim: {counted(left_out, 'row')}.")
    if left_out := sum(period.without_exposure for period in periods):
        say(f"Left out for having neither exposure nor an outcome: {counted(left_out, 'row')}.")
    if left_out := sum(period.in_default for period in periods):
        say(f"Left out for being in default already: {counted(left_out, 'row')}.")
    if netted := sum(period.netted for period in periods):
        say(f"Netted with another transaction of their policy: {counted(netted, 'row')}.")


def _figures(periods: Sequence[TriedPeriod]) -> list[str]:
    actual = sum(period.actual for period in periods)
    expected = sum(period.expected for period in periods)
    return [
        f"{sum(period.rows for period in periods):,}",
        f"{sum(period.set_aside for period in periods):,}",
        format_total(actual),
        format_total(expected),
        format_ratio(actual, expected),
    ]


def _show_faults(periods: Sequence[TriedPeriod]) -> None:
    passing = [period for period in periods if period.set_aside and not period.hold]
    if passing:
        say(f"{counted(sum(p.set_aside for p in passing), 'row')} would be set aside:", "yellow")
        examples = [(period.period, row) for period in passing for row in period.examples]
        for label, row in examples[:MOST_EXAMPLES]:
            say(f"  {row.id} ({label}): {row.reason}")
        for hint in dict.fromkeys(hint for period in passing for hint in period.hints):
            say(f"  {hint}")
    holds = [(period.period, period.hold.message) for period in periods if period.hold]
    for label, message in holds[:MOST_HOLDS]:
        say(f"{label} would be held:", "red")
        say("  " + message.replace("\n", "\n  "))
    if len(holds) > MOST_HOLDS:
        say(f"{counted(len(holds) - MOST_HOLDS, 'more period')} would be held.", "red")


def _show_early(trial: EarlyTrial, column: str) -> None:
    say("Early warning", "bold")
    if known := trial.development:
        say(f"{known} {index_sentence(trial.history, known)}".strip())
    if isinstance(known, Development):
        last = len(known.pattern) - 1
        ages = sorted({*range(0, last, last // MOST_AGES_SHOWN + 1), last})
        shares = (known.pattern, known.low, known.high)
        print_table(
            [">Age", ">Known by then", ">At least", ">At most"],
            ([age, *(f"{each[age]:.1%}" for each in shares)] for age in ages),
        )
    if trial.years:
        print_table(
            ["Closed cohorts of", ">Events", ">Odds off by", "Envelope"],
            (
                [
                    fit.year,
                    format_total(fit.events),
                    f"{fit.odds:.2f}",
                    f"outside at age {listing([*map(str, fit.outside)], 4)}"
                    if fit.outside
                    else "inside",
                ]
                for fit in trial.years
            ),
        )
    for caution in trial.cautions:
        say(caution, "yellow")
    if trial.waiting:
        say(trial.waiting, "red" * trial.held)
    final = f"{column} must be the day on which a claim's cost became final."
    say(final if isinstance(known, Baseline) else KNOWN_TIME.format(column=column))
