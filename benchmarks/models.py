"""Checks of the EIDORS and pyEIT models in ../shared/data/models, and the replay of half a million tetrahedra."""

import json
import resource
import sys
import tempfile
import time
from itertools import permutations
from pathlib import Path

import numpy as np

from validation import load_study, solve
from validation.files.matlab import write_matlab

SHARED = Path(__file__).resolve().parents[2] / "shared"


def write_block(path, count=44):
    """A cube of 6 count³ tetrahedra, each with another conductivity, and 16 square electrodes on its floor."""
    nodes = np.indices([count + 1] * 3).reshape(3, -1).T / count
    steps = (count + 1) ** np.arange(2, -1, -1)
    origins = steps @ np.indices([count] * 3).reshape(3, -1)
    cells = np.vstack([origins[:, None] + np.cumsum([0, *order]) for order in permutations(steps)])
    centres = np.c_[(np.indices((4, 4)).reshape(2, -1).T + 1) / 5, np.zeros(16)]
    covered = [(abs(nodes - own) < [0.05, 0.05, 1e-9]).all(axis=1) for own in centres]
    pairs = np.roll(np.eye(16), 1, axis=1) - np.eye(16)
    model = {"nodes": nodes, "elems": cells + 1}
    model["electrode"] = [{"nodes": np.flatnonzero(own) + 1, "z_contact": 0.01} for own in covered]
    model["stimulation"] = [{"stim_pattern": own, "meas_pattern": pairs} for own in pairs]
    write_matlab(path, {"img": {"fwd_model": model, "elem_data": np.linspace(1, 2, len(cells))}})


def replay():
    with tempfile.TemporaryDirectory() as folder:
        write_block(path := Path(folder, "block.mat"))
        start = time.perf_counter()
        cells = solve(path, "replay").details["cells"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {"cells": cells, "seconds": time.perf_counter() - start, "peak_gb": peak}


def checks():
    sys.path.insert(0, str(SHARED))
    from check_models import model_faults

    found = {}
    for answer in sorted((SHARED / "data" / "models").glob("*.json")):
        model, start = next(answer.parent.glob(f"{answer.stem}.[mn]*")), time.perf_counter()
        faults = model_faults(model, json.loads(answer.read_text()), 600)
        seconds = time.perf_counter() - start
        found[model.stem] = {"seconds": seconds, "faults": faults, "dimension": load_study(model).dimension}
    return {
        "each": found,
        "failing": sum(bool(own["faults"]) for own in found.values()),
        "slowest": max(own["seconds"] for own in found.values()),
        "slowest_flat": max(own["seconds"] for own in found.values() if own["dimension"] == 2),
    }


def measure():
    return {"replay": replay()} | (checks() if (SHARED / "data" / "models").is_dir() else {})


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
