"""Judging another program's result against a reference."""
