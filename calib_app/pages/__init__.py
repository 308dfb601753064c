"""The templates, styles and scripts that the dashboard and the reports are made of."""

from calib_app.pages.rendering import ASSETS, asset, render

__all__ = ["ASSETS", "asset", "render"]
