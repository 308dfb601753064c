"""Filling the templates, in which every value is escaped."""

from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from calib_app import charts
from calib_app.pages import phrases
from calib_monitor import figures, wording
from calib_monitor.alerts.lifecycle import NOTE_LENGTH
from calib_monitor.alerts.messages import ADVICE, PROMISES
from calib_monitor.queries.advice import advice
from calib_monitor.queries.diagnosis import diagnosis_sentence
from calib_monitor.queries.schedule import format_moment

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
        evidence=figures.format_evidence,
        total=figures.format_total,
        counted=figures.counted,
        threshold=figures.log_threshold,
        moment=format_moment,
        ago=phrases.ago,
        figure=phrases.figure,
        p_value=phrases.p_value,
        percent=phrases.percent,
        sentence=phrases.sentence,
        with_code=phrases.with_code,
    )
    environment.globals.update(
        ADVICE=ADVICE,
        NOTE_LENGTH=NOTE_LENGTH,
        PROMISES=PROMISES,
        VERSION=version("calibwatch"),
        advice=advice,
        asset=asset,
        charts=charts,
        diagnosis_sentence=diagnosis_sentence,
        phrases=phrases,
        ratio=figures.format_ratio,
        wording=wording,
    )
    return environment
