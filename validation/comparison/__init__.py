"""Holding solutions against each other: the ``verdict``, and the walked points of the error ``maps``."""
