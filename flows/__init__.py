"""Prefect flows and tasks: order, retries, fan-out and artifacts. The work is calib_monitor's."""

import os

# Prefect reads these as it is imported. A monitor of a bank's models should not phone home.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")
