"""Data sets, and reading them from tables."""
