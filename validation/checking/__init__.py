"""Judging another program's result: read it, find a reference, give a verdict, and name the likely blunder."""
