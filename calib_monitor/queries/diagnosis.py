"""How far the latest diagnosis may be trusted to explain an alert that may be much older."""

from calib_monitor.figures import format_evidence, log_threshold
from calib_monitor.findings import Finding


def still_supported(finding: Finding | None, log_e: float, alpha: float) -> Finding | None:
    """Once the evidence has fallen back, the bet that holds most wealth is mere noise."""
    return finding if log_e >= log_threshold(alpha) else None


def diagnosis_sentence(
    alarm_period: str, finding: Finding | None, log_e: float, alpha: float
) -> str:
    """What follows the news of an alert, given the latest finding and evidence."""
    if finding is None and log_e >= log_threshold(alpha):
        return f"The evidence is {format_evidence(log_e)}."
    if not (finding := still_supported(finding, log_e, alpha)):
        return f"The finding stands, though the evidence is now {format_evidence(log_e)}."
    # Labels of one kind of period sort as the periods do.
    changed = "Its pattern has changed since. " * (finding.start > alarm_period)
    return changed + finding.sentence
