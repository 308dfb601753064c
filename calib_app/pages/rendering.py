"""Filling the templates, in which every value is escaped."""

from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from calib_app import charts
from calib_monitor import numbers
from calib_monitor.alerts.lifecycle import NOTE_LENGTH
from calib_monitor.numbers import format_moment, log_threshold
from calib_monitor.text import challenger, early, figures, labels, sentences
from calib_monitor.text.advice import PROMISES, advice, alert_advice
from calib_monitor.text.assumptions import in_force
from calib_monitor.text.check import alarm_lines
from calib_monitor.text.history import LOOKS_LIKE, suggestion_lines
from calib_monitor.text.interval import interval_sentence, interval_span
from calib_monitor.text.sentences import diagnosis_sentence

#: The files that pages refer to, with their media types.
ASSETS = {
    "base.css": "text/css",
    "dashboard.css": "text/css",
    "report.css": "text/css",
    "charts.js": "text/javascript",
    "plotly.min.js": "text/javascript",
    "icon.svg": "image/svg+xml",
}


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def asset(name: str) -> str:
    folder = files("plotly") / "package_data" if "plotly" in name else files(__package__) / "static"
    return (folder / name).read_text(encoding="utf-8")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(
        evidence=numbers.format_evidence,
        total=numbers.format_total,
        counted=numbers.counted,
        threshold=log_threshold,
        moment=format_moment,
        ago=numbers.ago,
        figure=numbers.figure,
        p_value=numbers.p_value,
        percent=numbers.percent,
        sentence=labels.sentence,
        with_code=with_code,
    )
    environment.globals.update(
        alert_advice=alert_advice,
        MISSING=numbers.MISSING,
        NOTE_LENGTH=NOTE_LENGTH,
        PROMISES=PROMISES,
        VERSION=version("calibwatch"),
        LOOKS_LIKE=LOOKS_LIKE,
        advice=advice,
        alarm_lines=alarm_lines,
        in_force=in_force,
        interval_sentence=interval_sentence,
        interval_span=interval_span,
        suggestion_lines=suggestion_lines,
        asset=asset,
        challenger_text=challenger,
        charts=charts,
        figures=figures,
        early=early,
        diagnosis_sentence=diagnosis_sentence,
        labels=labels,
        ratio=numbers.format_ratio,
        sentences=sentences,
    )
    return environment


def with_code(text: str) -> Markup:
    """Text in which what stands between backticks is set as a command."""
    parts = enumerate(text.split("`"))
    return Markup().join(Markup("<code>%s</code>") % part if n % 2 else part for n, part in parts)
