"""The pytest plugin, under its released path."""

from eit_bempp_pytest import eit, eit_reference, pytest_addoption

__all__ = ["eit", "eit_reference", "pytest_addoption"]
