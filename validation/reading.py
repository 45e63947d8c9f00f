"""The readers of text, tables and formulas, under their released path."""

from .files.tables import Table, parse_table, read_table
from .files.text import read_text, require_file
from .model.formulas import Formula

__all__ = ["Formula", "Table", "parse_table", "read_table", "read_text", "require_file"]
