"""The paper's test for the boundary element benchmarks, and a way to measure in a process of its own."""

import json
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np

ANGLES = np.arange(8) * np.pi / 4
CENTRES, RADIUS = np.c_[0 * ANGLES, np.sin(ANGLES), np.cos(ANGLES)], 0.2
# From the spectral solution, good to 1e-9.
CURRENTS = np.tile([0.16808202922, -0.17540843748, 0.18273484575, -0.17540843748], 2)


def cos_4_theta(points):
    return np.cos(4 * np.arctan2(np.hypot(points[:, 0], points[:, 1]), points[:, 2]))


def ball8(contact_impedance=0.5, **paper_mesh):
    from eit_bempp import Ball, Electrodes, PaperBall, Problem

    body = (PaperBall if paper_mesh else Ball)(1.0, Electrodes(CENTRES, RADIUS), **paper_mesh)
    return Problem(body, 1.0, contact_impedance, voltage=cos_4_theta)


def true_error(currents):
    return float(abs(np.ravel(currents) - CURRENTS).max() / abs(CURRENTS).max())


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def in_new_process(module, call):
    """The JSON-able result of ``module.call``, with a peak of memory that is its own."""
    script = f"import json, {module}; print(json.dumps({module}.{call}))"
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])
