"""Walks without bias on a plain ball."""
