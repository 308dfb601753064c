"""Filling the templates, in which every value is escaped."""

from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from calib_app import charts
from calib_app.pages import labels
from calib_monitor import findings, numbers
from calib_monitor.detectors.audit import results as audit_words
from calib_monitor.detectors.drift import interval
from calib_monitor.detectors.drift.lookalikes import lookalike_sentence
from calib_monitor.detectors.early import results as early
from calib_monitor.detectors.segments import levels as level_words
from calib_monitor.detectors.stability import indices
from calib_monitor.numbers import format_moment, log_threshold
from calib_monitor.store.decisions import NOTE_LENGTH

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
        sentence=numbers.sentence,
        with_code=with_code,
    )
    environment.globals.update(
        MISSING=numbers.MISSING,
        NOTE_LENGTH=NOTE_LENGTH,
        VERSION=version("calibwatch"),
        asset=asset,
        audit_words=audit_words,
        charts=charts,
        early=early,
        indices=indices,
        interval=interval,
        labels=labels,
        level_words=level_words,
        listing=numbers.listing,
        lookalike_sentence=lookalike_sentence,
        ratio=numbers.format_ratio,
        sentences=findings,
        span=numbers.span,
    )
    return environment


def with_code(text: str) -> Markup:
    """Text in which what stands between backticks is set as a command."""
    parts = enumerate(text.split("`"))
    return Markup().join(Markup("<code>%s</code>") % part if n % 2 else part for n, part in parts)
