"""The evidence that a challenger is better, period by period."""

from collections.abc import Sequence

from calib_app.charts.chart import Chart
from calib_app.charts.evidence import one_curve
from calib_monitor.detectors.challenger.steps import ChallengerStep


def challenger_chart(steps: Sequence[ChallengerStep], alpha: float) -> Chart:
    labels, log_es = [step.period for step in steps], [step.log_e for step in steps]
    caption = (
        "Evidence grows when the challenger's deviance is lower on the same rows. If it is no "
        f"better, the chance that it ever reaches the dashed line is at most {100 * alpha:g}%, "
        "even if both models are wrong. Better does not mean calibrated."
    )
    return Chart(
        "Evidence for the challenger by period",
        caption,
        *one_curve("Evidence for the challenger", labels, log_es, alpha),
    )
