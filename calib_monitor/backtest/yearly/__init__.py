"""The yearly validation tables for PD, LGD and CCF, after the ECB's instructions."""
