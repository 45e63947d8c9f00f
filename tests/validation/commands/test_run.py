"""The main job, run once, and all that it leaves behind."""

import contextlib
import io
import json
import shutil
import subprocess
import sys
from ctypes.util import find_library
from types import SimpleNamespace

import meshio
import numpy as np
import pytest
from matplotlib.image import imread

from validation import load_result, load_study, solve
from validation.cli import main
from validation.reading import read_table

draws = pytest.mark.skipif(sys.platform == "linux" and not find_library("OSMesa"), reason="OSMesa is not installed")


def called(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(list(map(str, words)))
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "mes résultats"
    return SimpleNamespace(folder=folder, **vars(called("run", "-o", folder, "--map-paths", 512)))


def test_it_agrees_and_says_how_sharply(job):
    assert job.status == 0
    assert "Verdict: agree" in job.out and "smallest difference" in job.out and "level 0" not in job.out
    assert "bem: level 0" in job.err


def test_it_holds_the_case(job, shared_cases):
    words = [shared_cases.parent / "check_case.py", shared_cases / "ball8.toml", job.folder / "result.json"]
    assert subprocess.run([sys.executable, *words, "--tolerance", "5e-3"]).returncode == 0


def test_the_result_file_has_the_promised_shape(job):
    document = json.loads((job.folder / "result.json").read_text(), parse_constant=pytest.fail)
    assert (document["format"], document["verdict"], document["seed"], document["partial"]) == (1, "agree", 0, False)
    assert {"eit-bempp", "bempp-cl", "numba"} <= document["versions"].keys()
    for name, solver in document["solvers"].items():
        assert solver["seconds"] > 0 and "voltages" not in solver
        assert [np.shape(solver[key]["error"]) for key in ("currents", "mean_current_density", "probes")] == [
            (1, 8),
            (1, 8),
            (1, 4),
        ]
        assert ("bias" in solver["currents"]) == (name == "pimc")


def test_the_result_file_is_enough_to_repeat_the_run(job):
    stored = load_result(job.folder)["pimc"]
    again = solve(load_study(job.folder / "result.json"), "pimc")
    assert np.array_equal(again["currents"], stored["currents"])


def test_the_csv_files_hold_the_same_numbers(job):
    stored = load_result(job.folder)["bem"]["currents"]
    assert np.array_equal(read_table(job.folder / "bem.csv").matrix(8), stored.value)
    row = f"bem,currents,1,3,{stored.value[0, 2]},{stored.error[0, 2]},0.0"
    assert row in (job.folder / "results.csv").read_text().splitlines()


@pytest.mark.parametrize("name", ["surface.vtu", "slice.vtu"])
def test_the_fields_are_the_potential(job, name):
    import pyvista

    mesh = pyvista.read(job.folder / name)
    points = mesh.points[::40] / np.maximum(np.linalg.norm(mesh.points[::40], axis=1, keepdims=True), 1)
    truth = solve("ball8", "spectral", tolerance=1e-5).potential_at(points).value[0]
    assert abs(mesh["potential"][::40] - truth).max() < 0.02 * abs(truth).max()
    assert np.corrcoef(mesh["walked_potential"], mesh["potential"])[0, 1] > 0.8


@pytest.mark.parametrize("name", ["points.vtu", "current_density.vtu"])
def test_the_walked_points_differ_by_about_their_error(job, name):
    scores = meshio.read(job.folder / name).point_data["difference_in_errors"]
    assert abs(scores.mean()) < 4.5 / np.sqrt(len(scores)) and 0.75 < scores.std() < 1.2


@draws
def test_the_pictures_show_something(job):
    for name in ("mesh", "potential", "difference", "difference_in_errors", "current_density", "overview", "chart"):
        colours = imread(job.folder / f"{name}.png")[..., :3]
        assert (np.ptp(colours, axis=2) > 0.2).mean() > 0.002, name


@draws
def test_view_without_a_screen_saves_the_pictures(job, tmp_path, monkeypatch):
    # A deprecation in PyVista fails here, before a release of it fails at a user's.
    monkeypatch.setenv("PYTHONWARNINGS", "error::Warning:__main__")
    for name in ("result.json", "surface.vtu", "slice.vtu", "electrodes.vtu", "current_density.vtu"):
        shutil.copy(job.folder / name, tmp_path)
    viewed = called("view", tmp_path, "--save")
    assert viewed.status == 0 and str(tmp_path / "potential.png") in viewed.out


@draws
@pytest.mark.slow
def test_paper_prints_both_tables_and_draws_a_path(tmp_path):
    printed = called("paper", "-o", tmp_path, "--resolution", 0.15, "--tolerance", 0.05)
    assert printed.status == 0 and "1.33773460" in printed.out and "-1.38565" in printed.out
    result = load_result(tmp_path)
    assert result["pimc"].details["scheme"] == "strip" and result["bem"].settings["preset"] == "paper"
    assert (np.diff(meshio.read(tmp_path / "paths.vtu").point_data["local_time"]) >= 0).all()
    assert (tmp_path / "paths.png").exists()
    assert "local integral equation" in printed.out and (tmp_path / "electrode_density.png").exists()
