"""The batch tests of a recent window, or of a file."""
