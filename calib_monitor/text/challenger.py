"""What is said of a challenger."""

from calib_monitor.evidence.challenger import ChallengerStep
from calib_monitor.numbers import counted, format_evidence, log_threshold
from calib_monitor.text.notices import Notice


def verdict(step: ChallengerStep) -> str:
    if step.missing == step.rows:
        return f"The challenger {step.challenger} has no valid prediction, so nothing was compared."
    if not step.alarm_period:
        return f"The challenger {step.challenger} is not shown to predict better than the model."
    when = f", as of {step.alarm_period}" * (step.alarm_period != "all")
    return f"The challenger {step.challenger} is shown to predict better than the model{when}."


def details(step: ChallengerStep, alpha: float) -> list[str]:
    since = f" from {step.first_period} on" * (step.first_period != "all")
    saved = step.deviance_saved / step.rows
    lines = [
        f"The evidence for it is {format_evidence(step.log_e)}; the threshold is "
        f"{format_evidence(log_threshold(alpha))}. Over {counted(step.rows, 'row')}{since}, its "
        f"deviance is {'lower' if saved >= 0 else 'higher'} by {abs(saved):.3g} a row.",
        f"It has no valid prediction in {counted(step.missing, 'row')}, where the two tie."
        * bool(step.missing),
        f"In {counted(step.capped, 'row')} it was held within a factor of 2 of the model. The "
        "finding is about the challenger with that cap." * bool(step.capped),
        "The test rests on a bound on the variance, so its guarantee is approximate."
        * step.approximate,
    ]
    return list(filter(None, lines))


def notice(step: ChallengerStep, alpha: float) -> Notice:
    name = " ".join(step.challenger.split())[:100]
    body = "\n".join([verdict(step), *details(step, alpha)])
    subject = f"from {step.first_period}"
    return Notice("challenger", subject, step.period, f"the challenger {name} is better", body)
