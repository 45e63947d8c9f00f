"""The largest inputs that are read. docs/limits.md lists them."""

from .errors import InputError

LIMITS = {
    "bytes in a study file": 4_000_000,
    "bytes in a text file": 32_000_000,
    "bytes in a result file": 1_000_000_000,
    "bytes in a mesh file": 1_000_000_000,
    "cells in a table": 2_000_000,
    "triangles": 2_000_000,
    "electrodes": 512,
    "inclusions": 100,
    "patterns": 4_096,
    "measurements": 300_000,
    "probe points": 100_000,
    "probe values (points × patterns)": 5_000_000,
    "times an electrode or inclusion fits across the body": 100_000,
    "times a cylinder's height fits into its radius, or the reverse": 1_000,
    "characters in a formula": 4_000,
    "nested brackets in a formula": 50,
}


def require_within(what: str, count: float, where: str = "The study") -> None:
    if count > LIMITS[what]:
        raise InputError(
            f"{where} is past the limit of {LIMITS[what]:,} {what}: it has {count:,.15g}. Bring it within that."
        )
