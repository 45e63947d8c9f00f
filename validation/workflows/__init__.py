"""Whole jobs, each from its input to its files."""
