"""The dashboard: pages, the JSON API and the metrics."""

from calib_app.dashboard.application import create_app
from calib_app.dashboard.serving import serve

__all__ = ["create_app", "serve"]
