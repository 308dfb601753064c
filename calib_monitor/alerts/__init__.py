"""Alerts: what they say, the states they pass through, and their delivery as a separate step."""
