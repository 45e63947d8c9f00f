"""The one reader of tables of numbers: positions, patterns, protocols, and results to be checked."""

from .parsing import parse_table, read_table
from .table import Table

__all__ = ["Table", "parse_table", "read_table"]
