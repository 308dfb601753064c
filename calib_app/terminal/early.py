"""What `validate` shows of the early warning."""

from calib_app.terminal import print_table, say
from calib_monitor.backtest.early import EarlyTrial
from calib_monitor.numbers import format_total, listing
from calib_monitor.text import early as text

MOST_AGES_SHOWN = 16


def show_early(trial: EarlyTrial, column: str) -> None:
    say("Early warning", "bold")
    if known := trial.development:
        say(text.pattern_sentence(known))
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
    say(text.KNOWN_TIME.format(column=column))
