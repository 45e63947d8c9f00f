"""Whether two studies pose the same problem."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .formulas import Formula
from .study import Study


def fingerprint(study: Study) -> str | None:
    """A hash of all that the results depend on, or None if a drive is a Python function, which has none."""
    drives = study.drive.voltage, study.drive.flux
    if any(own is not None and not isinstance(own, Formula) for own in drives):
        return None
    posed = study.body, study.conductivity, study.electrodes, study.drive, study.inclusions, study.probes
    return hashlib.sha256(b"|".join(_parts(posed))).hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, Formula):
        yield repr((value.text, value.unit)).encode()
    elif is_dataclass(value):
        yield type(value).__name__.encode()
        yield from _parts(tuple(getattr(value, own.name) for own in fields(value)))
    elif sparse.issparse(value):
        yield from _parts((value.data, *sparse.coo_array(value).coords))
    elif isinstance(value, tuple | list):
        yield b"(%d" % len(value)
        for item in value:
            yield from _parts(item)
    elif value is None or isinstance(value, str):
        yield repr(value).encode()
    else:
        yield repr(np.shape(value)).encode() + np.asarray(value, complex if np.iscomplexobj(value) else float).tobytes()
