"""The validated config."""

from calib_monitor.config.channels import AlertKind, ChannelConfig
from calib_monitor.config.data import (
    Columns,
    Expectation,
    FileFormat,
    Outcomes,
    Quality,
    SourceConfig,
)
from calib_monitor.config.early import EarlyConfig
from calib_monitor.config.fields import near_miss
from calib_monitor.config.model import Model
from calib_monitor.config.monitor import AuditConfig, FileMonitor, Monitor
from calib_monitor.config.root import Config, DashboardConfig
from calib_monitor.config.yaml_file import explain, load_config

__all__ = [
    "AlertKind",
    "AuditConfig",
    "ChannelConfig",
    "Columns",
    "Config",
    "DashboardConfig",
    "EarlyConfig",
    "Expectation",
    "FileFormat",
    "FileMonitor",
    "Model",
    "Monitor",
    "Outcomes",
    "Quality",
    "SourceConfig",
    "explain",
    "load_config",
    "near_miss",
]
