"""The local integral equation: one electrode's own small boundary element problem, fed by walks."""

from .adapter import Local

__all__ = ["Local"]
