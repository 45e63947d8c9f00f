"""Text, tables and formulas, as people really write them. Nothing here knows what a study is."""

from .formulas import Formula
from .tables import Table, parse_table, read_table
from .text import read_text, require_file

__all__ = ["Formula", "Table", "parse_table", "read_table", "read_text", "require_file"]
