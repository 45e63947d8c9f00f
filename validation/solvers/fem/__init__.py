"""Conforming and mixed finite elements on NGSolve. Only the ``adapter`` can be imported without it."""
