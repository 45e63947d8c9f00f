"""Jacobians: computed and confirmed, and held against another program's."""
