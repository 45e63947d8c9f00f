"""The command line's entry point."""

from .commands.main import main

__all__ = ["main"]
