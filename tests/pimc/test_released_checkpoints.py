"""Checkpoints that commit 81d15fe wrote still resume and merge, under the scheme that wrote them.

Each file in ``released`` is, gzipped, what that commit left after ``solve(problem, paths=PATHS, seed=5, ...)``.
``values.json`` has the voltages that it gave.
"""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

import pimc

FOLDER, PATHS = Path(__file__).parent / "released", 128
BALL = pimc.Ball(1.0, [[0, 0, 1], [0, 1, 0]], [0.6, 0.5])
CORE = pimc.Inclusion(pimc.Ball(0.3, centre=[0, 0, -0.2]), "conductive", conductivity=3.0)
TETRAHEDRON = pimc.Mesh(np.eye(4)[:, :3], [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]], [1, 0, 2, 0])
CASES = {
    "jumps": (pimc.Problem(BALL, 1.0, 0.3, currents=[[1, -1]]), "auto", "exact"),
    "gap": (pimc.Problem(BALL, 1.0, gap=True, currents=[[1, -1]]), "auto", "exact"),
    "stars_ball": (pimc.Problem(BALL, 1.0, 0.3, currents=[[1, -1]], inclusions=[CORE]), "auto", "stars"),
    "stars_mesh": (pimc.Problem(TETRAHEDRON, 1.0, 0.3, currents=[[1, -1]], measurements=[[1, -1]]), "auto", "stars"),
    "strip": (pimc.Problem(BALL, 1.0, 0.3, currents=[[1, -1]]), "strip", "strip"),
}


@pytest.mark.parametrize("name", CASES)
def test_a_released_checkpoint_resumes_and_merges(name, tmp_path):
    (problem, asked, scheme), old, new = CASES[name], tmp_path / "old.npz", tmp_path / "new.npz"
    old.write_bytes(gzip.decompress((FOLDER / f"{name}.npz.gz").read_bytes()))
    stored = pimc.merge(problem, [old])
    assert np.array(stored["voltages"]) == pytest.approx(
        np.array(json.loads((FOLDER / "values.json").read_text())[name]), rel=1e-9
    )

    fresh = pimc.solve(problem, paths=PATHS, seed=6, scheme=scheme, checkpoint=new)
    assert pimc.merge(problem, [old, new]).paths == stored.paths + fresh.paths

    pimc.require_resumable(problem, old, seed=5, scheme=asked)
    resumed = pimc.solve(problem, paths=8 * PATHS, seed=5, scheme=asked, checkpoint=old, resume=True)
    assert resumed.scheme == scheme
    assert resumed.paths > 5 * stored.paths
    assert (abs(resumed["voltages"].value - stored["voltages"].value) < 4.5 * stored["voltages"].error).all()
    assert (resumed["voltages"].error < stored["voltages"].error).all()
