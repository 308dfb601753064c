"""Drift of the whole book."""
