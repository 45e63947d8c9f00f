"""NGSolve's results for examples/ngsolve, judged from the command line and from pytest."""

import json
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

from validation import load_study
from validation.cli import main

pytest.importorskip("ngsolve")
EXAMPLE = Path(__file__).parents[2] / "examples" / "ngsolve"
STUDY = EXAMPLE / "study.toml"


def test_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subprocess.run([sys.executable, EXAMPLE / "fem.py", "."], check=True)

    def status(*words):
        return main(["check", str(STUDY), *words])

    assert status("coarse.csv", "medium.csv", "fine.csv", "--tolerance", "1e-2", "-o", "series") == 0
    series = json.loads(Path("series/result.json").read_text())["check"]["series"]
    assert (series["order"] > 1.7, series["tends"]) == (True, "right")
    np.save("raised.npy", np.loadtxt("fine.csv", delimiter=",") + 1.5)
    assert status("raised.npy", "--tolerance", "1e-2", "--reference", "series") == 0

    assert status("coarse.vtu", "--tolerance", "1e-2", "--reference", "series") == 1
    mapped, electrodes = meshio.read("out/check/error_map.vtu"), load_study(STUDY).electrodes
    worst = mapped.points[abs(mapped.point_data["error"]).argmax()] / 100
    assert (np.linalg.norm(electrodes.centres - worst, axis=1) < 1.1 * electrodes.radius).any()


def test_from_pytest(tmp_path):
    command = [sys.executable, "-B", "-P", "-m", "pytest", "-q", "-o", f"cache_dir={tmp_path}"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=EXAMPLE)
    assert "2 passed" in run.stdout, run.stdout
    assert len(list(tmp_path.glob("d/eit-bempp/*.json"))) == 1
