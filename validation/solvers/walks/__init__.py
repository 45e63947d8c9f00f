"""The adapter of the random walks."""

from .adapter import Walks

__all__ = ["Walks"]
