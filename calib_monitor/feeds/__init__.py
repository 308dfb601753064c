"""What brings a source's periods to the detectors, with a store or without one."""
