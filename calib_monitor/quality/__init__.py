"""The quality gate: which rows may become evidence, and which periods must wait."""
