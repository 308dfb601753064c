"""Drift in the levels of named columns."""
