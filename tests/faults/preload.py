"""Loads the libraries and the compiled kernels into the fork server."""

from tests.faults.victim import warm_up

warm_up()
