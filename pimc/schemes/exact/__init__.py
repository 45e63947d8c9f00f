"""Exact jumps on a plain ball, many paths in step."""
