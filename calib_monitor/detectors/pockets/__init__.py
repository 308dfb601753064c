"""Pockets of rows that are off by more than the whole book, and that nobody named."""
