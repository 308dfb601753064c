"""Seeded simulations and timings. Run one as `python -m benchmarks.NAME`."""
