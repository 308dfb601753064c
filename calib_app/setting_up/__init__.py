"""A first config, from a look at the data."""

from calib_app.setting_up.writing import write_config

__all__ = ["write_config"]
