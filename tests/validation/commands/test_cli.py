import subprocess
import sys

import meshio
import numpy as np
import pytest
from small_studies import AXES, ball, box, electrodes, saved

from validation import load_result, load_study, solve
from validation.commands.main import COMMANDS, main


def test_help_imports_no_numerical_library():
    script = f"""
import contextlib, sys
from validation.commands.main import main
for words in [[], *([name] for name in {list(COMMANDS)})]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
assert not {{"numpy", "numba", "pyvista"}} & sys.modules.keys()
"""
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert shown.returncode == 0, shown.stderr
    assert "--tolerance" in shown.stdout


def test_an_example_printed_is_a_study(tmp_path, capsys):
    assert main(["example"]) == 0 and "three-layer" in capsys.readouterr().out
    assert main(["example", "ring16"]) == 0
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out, encoding="utf-8")
    assert load_study(tmp_path / "mine.toml").electrode_count == 16
    assert main(["example", "nothing"]) == 2


@pytest.mark.parametrize(
    ("tables", "words", "message"),
    [
        ({"electrodes": electrodes(centres=AXES, radius=0.9)}, [], "overlap"),
        ({"probes": {"points": [[2, 0, 0]]}}, [], "outside the body"),
        ({"colour": 1}, [], "Unknown key 'colour'"),
        ({"body": {"sigma": 1}}, [], "nearest known key is 'conductivity'"),
        ({"electrodes": electrodes(centres=AXES, radius="5 mm")}, [], "a number with no unit"),
        ({"electrodes": electrodes(centres="absent.csv")}, [], "absent.csv does not exist"),
        ({}, ["--tolerance", "-1"], "tolerance"),
        ({}, ["--tolerance", "nan"], "tolerance"),
        ({}, ["--pattern", "2"], "no pattern 2"),
        ({}, ["--electrode", "9"], "no electrode 9"),
    ],
)
def test_bad_input_gives_status_2_before_any_work(tmp_path, capsys, tables, words, message):
    assert main(["run", saved(ball(**tables), tmp_path / "s.toml"), "-o", str(tmp_path / "out"), *words]) == 2
    out, err = capsys.readouterr()
    assert not out and message in err and "starting" not in err


def test_a_hole_is_marked_in_a_file(tmp_path, capsys):
    mesh = box()
    meshio.write_points_cells(tmp_path / "open.vtu", mesh.points, [("triangle", mesh.cells[0].data[1:])])
    study = {"length_unit": "cm", "body": {"mesh": "open.vtu", "conductivity": 1}, "drive": {"flux": "z - 1"}}
    assert main(["solve", saved(study, tmp_path / "s.toml"), "-o", str(tmp_path / "out")]) == 2
    assert "defects.vtu" in capsys.readouterr().err
    marked = meshio.read(tmp_path / "out" / "defects.vtu")
    assert marked.cell_data["defect"][0].sum() == 3 and marked.points.max() == 2


@pytest.mark.parametrize(("ending", "tags"), [("vtu", "electrode"), ("msh", "gmsh:physical")])
def test_the_written_mesh_is_a_users_tagged_sphere(tmp_path, ending, tags):
    content = ball(length_unit="cm", electrodes=electrodes(centres=AXES, radius=0.4, contact_impedance=0.005))
    path = tmp_path / f"ball.{ending}"
    assert main(["mesh", saved(content, tmp_path / "s.toml"), "-o", str(path), "--level", "0"]) == 0
    own = {"body": {"mesh": path, "conductivity": 1}, "electrodes": {"tags": tags, "contact_impedance": 0.005}}
    meshed, truth = (
        solve(content | own, level=0)["currents"].value,
        solve(content, "spectral", tolerance=1e-4)["currents"].value,
    )
    assert abs(meshed - truth).max() < 0.01 * abs(truth).max()


def test_a_missed_tolerance_gives_status_3_and_still_the_result(tmp_path, capsys):
    assert (
        main(["solve", "ball8", "--solver", "PIMC", "--tolerance", "1e-4", "--paths", "1e3", "-o", str(tmp_path)]) == 3
    )
    assert "did NOT reach the tolerance" in capsys.readouterr().out
    result = load_result(tmp_path)
    assert result.verdict is None and not result["pimc"].converged


def test_too_few_paths_give_status_3(tmp_path):
    words = ["--paths", "200", "--level", "0", "--map-paths", "0", "--no-pictures", "-o", str(tmp_path / "out")]
    assert main(["run", saved(ball(), tmp_path / "s.toml"), *words]) == 3
    assert load_result(tmp_path / "out").verdict == "inconclusive"


def test_runs_with_different_seeds_merge_into_a_sharper_one(tmp_path, capsys):
    study, folders = saved(ball(), tmp_path / "s.toml"), [str(tmp_path / name) for name in "abc"]
    for seed, folder in enumerate(folders):
        main(["solve", study, "--solver", "pimc", "--paths", "20000", "--seed", str(seed), "-o", folder])
    assert main(["merge", *folders, "-o", str(tmp_path / "all")]) == 0
    parts, whole = [load_result(own)["pimc"] for own in folders], load_result(tmp_path / "all")["pimc"]
    assert whole.details["paths"] == 3 * parts[0].details["paths"] and whole.settings["seed"] == [0, 1, 2]
    assert np.allclose(whole["currents"].value, np.mean([own["currents"].value for own in parts], axis=0), atol=1e-4)
    assert whole["currents"].error.mean() < 0.75 * parts[0]["currents"].error.mean()
    assert main(["merge", folders[0], folders[0], "-o", str(tmp_path / "twice")]) == 2
    assert "seed" in capsys.readouterr().err
