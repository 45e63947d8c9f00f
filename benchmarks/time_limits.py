"""How well `solve` keeps to --max-seconds on large inputs, and how long it stays silent, for every solver.

usage: time_limits.py [SOLVER...]
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

import eit_bempp
from validation import load_study
from validation.model.geometry import spread_on_sphere
from validation.solvers import registry

MAX_SECONDS = 15
ALLOWED_SECONDS, ALLOWED_SILENCE = 1.3 * MAX_SECONDS + 5, 10
BALL = 'body = { shape = "ball", radius = 0.1, conductivity = 0.4 }\n'
RING = "electrodes = {{ ring = {}, radius = {}, contact_impedance = 0.02 }}\n"
STUDIES = {
    "160 electrodes": BALL + RING.format(160, 0.001) + 'drive = { protocol = "adjacent" }',
    "2,500 patterns": BALL + RING.format(32, 0.005) + 'drive = { currents = "currents.csv" }',
    "40,000 triangles": 'body = { mesh = "body.vtu", conductivity = 0.4 }\n'
    + RING.format(16, 0.005)
    + 'drive = { protocol = "adjacent" }',
}
WARM_UPS = [
    body + RING.format(4, 0.02) + "drive = { currents = [[1, -1, 0, 0]] }"
    for body in (BALL, 'body = { shape = "cylinder", radius = 0.1, height = 0.1, conductivity = 0.4 }\n')
]


def _write_inputs(folder):
    currents = np.random.default_rng(0).normal(size=(2500, 32))
    np.savetxt(folder / "currents.csv", currents - currents.mean(axis=1, keepdims=True), delimiter=",")
    points = spread_on_sphere(20_002)
    triangles = ConvexHull(points).simplices
    surface = eit_bempp.Surface(points * [0.1, 0.08, 0.12], triangles, np.zeros(len(triangles), int))
    eit_bempp.write_mesh(folder / "body.vtu", surface)


def _timed(folder, text, solver, seconds):
    """The whole command, from its start to its last file. A solver that cannot take the study gives None."""
    (folder / "study.toml").write_text(text)
    if registry.named(solver).why_unsupported(load_study(folder / "study.toml")):
        return None
    command = [sys.executable, "-m", "validation", "solve", folder / "study.toml", "-o", folder / "out"]
    command += ["--solver", solver, "--max-seconds", str(seconds), "--tolerance", "1e-7"]
    if solver == "local":
        command += ["--electrode", "1"]
    times, before, last = [time.perf_counter()], os.times(), ""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        (watchdog := threading.Timer(5 * ALLOWED_SECONDS, process.kill)).start()
        for line in process.stdout:
            times.append(time.perf_counter())
            last = line.strip()
    watchdog.cancel()
    times.append(time.perf_counter())
    return {
        "seconds": times[-1] - times[0],
        "processor_seconds": os.times().children_user - before.children_user,
        "silence": float(np.diff(times).max()),
        "status": process.returncode,
        "refusal": last if last.startswith("error") else "",
    }


def measure(solvers=None):
    runs = {}
    with tempfile.TemporaryDirectory() as name:
        _write_inputs(folder := Path(name))
        for solver in solvers or registry.names():
            for text in WARM_UPS:  # a first run compiles, which no limit covers
                _timed(folder, text, solver, 1)
            for case, text in STUDIES.items():
                if found := _timed(folder, text, solver, MAX_SECONDS):
                    runs[f"{solver}, {case}"] = found
                    met = found["seconds"] <= ALLOWED_SECONDS and found["silence"] < ALLOWED_SILENCE
                    line = "{seconds:6.1f} s ({processor_seconds:5.1f} on the processors), silent for {silence:4.1f} s"
                    line += f", status {{status}}: {'met' if met else 'MISSED'} {{refusal}}"
                    print(f"{solver:9} {case:17}", line.format(**found), file=sys.stderr, flush=True)
    return {
        "overrun": max(own["seconds"] for own in runs.values()) / ALLOWED_SECONDS,
        "silence": max(own["silence"] for own in runs.values()),
        "runs": runs,
    }


if __name__ == "__main__":
    measure(sys.argv[1:])
