"""Nothing is lost: interruptions, a kill, a full disk, failing solvers, and a crash in drawing."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from small_studies import ball, saved

from validation import load_result, solve
from validation.cli import main
from validation.report import drawing
from validation.solvers import registry

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and resource limits")
QUICK = ["--level", "0", "--paths", "50000", "--map-paths", "0"]


@pytest.fixture
def study(tmp_path):
    return saved(ball(), tmp_path / "s.toml")


def started(*words, **options):
    command = [sys.executable, "-m", "validation", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_for_walks(folder, process):
    """Until a checkpoint holds some paths."""
    while process.poll() is None:
        if (folder / "walks.npz").exists():
            with np.load(folder / "walks.npz") as checkpoint:
                if checkpoint["counts"].sum() > 10_000:
                    return
        time.sleep(0.05)
    pytest.fail(process.stderr.read())


def default_interrupt():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in a shell's background inherits "ignore"


@posix
def test_ctrl_c_keeps_what_was_computed_and_marks_it(study, tmp_path):
    process = started(
        "run", study, "--level", 0, "--paths", "1e12", "-o", tmp_path / "out", preexec_fn=default_interrupt
    )
    try:
        wait_for_walks(tmp_path / "out", process)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    finally:
        process.kill()
    result = load_result(tmp_path / "out")
    assert process.returncode == 3 and "partial" in out and "Traceback" not in err
    assert result.partial and result["pimc"].partial and not result["bem"].partial
    assert np.allclose(result["pimc"]["currents"].value, result["bem"]["currents"].value, atol=0.05)


@posix
def test_after_a_kill_resume_gives_the_bits_of_an_unbroken_run(study, tmp_path):
    tolerance = 6e-4
    solve(study, "pimc", paths=100)  # so that no compiling counts below
    while (unbroken := solve(study, "pimc", tolerance=tolerance, seed=5, threads=1)).seconds < 4:
        tolerance /= 1.5  # until the run outlasts its first checkpoint
    words = [
        "solve",
        study,
        "--solver",
        "pimc",
        "--tolerance",
        str(tolerance),
        "--seed",
        "5",
        "-o",
        str(tmp_path / "out"),
    ]
    process = started(*words, "--threads", 1)
    try:
        wait_for_walks(tmp_path / "out", process)
    finally:
        process.kill()
        process.communicate()
    assert not (tmp_path / "out" / "result.json").exists(), "the run ended before the kill; it needs more work"
    assert main([*words, "--resume"]) == 0
    assert np.array_equal(load_result(tmp_path / "out")["pimc"]["currents"], unbroken["currents"])


@posix
def test_a_full_disk_leaves_the_old_result_whole_and_the_new_one_on_screen(study, tmp_path):
    import resource

    words = ["solve", study, "--solver", "bem", "--level", "0", "-o", str(tmp_path / "out")]
    assert main(words) == 0
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    process = started(*words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)))
    out, err = process.communicate()
    assert process.returncode == 2 and "Currents (A)" in out
    assert "result.json could not be written" in err and "Traceback" not in err
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_a_folder_that_cannot_be_written_is_found_first(study, capsys):
    assert main(["run", study, "-o", f"{study}/out"]) == 2
    err = capsys.readouterr().err
    assert "cannot be written" in err and "starting" not in err


def test_other_peoples_files_are_left_alone_and_our_stale_ones_go(study, tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("mine")
    assert main(["solve", study, "--solver", "pimc", "--paths", "100", "-o", str(tmp_path)]) == 0
    assert main(["solve", study, "--solver", "bem", "--level", "0", "-o", str(tmp_path)]) == 0
    assert (tmp_path / "notes.txt").read_text() == "mine" and not (tmp_path / "pimc.csv").exists()
    (tmp_path / "mesh.png").write_text("mine")
    assert main(["run", study, "-o", str(tmp_path)]) == 2
    assert (tmp_path / "mesh.png").read_text() == "mine" and "mesh.png" in capsys.readouterr().err


@pytest.mark.parametrize(("broken", "other"), [("bem", "pimc"), ("pimc", "bem")])
def test_when_one_solver_fails_the_other_is_written(study, tmp_path, monkeypatch, broken, other):
    monkeypatch.setattr(registry.named(broken), "solve", lambda *_, **__: 1 / 0)
    assert main(["run", study, *QUICK, "--no-pictures", "-o", str(tmp_path / "out")]) == 3
    document = json.loads((tmp_path / "out" / "result.json").read_text())
    assert list(document["solvers"]) == [other, "spectral"] and document["verdict"] == "inconclusive"
    assert "ZeroDivisionError" in str(document["failures"])


def test_a_crash_in_drawing_costs_only_the_pictures(study, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(drawing, "scenes_command", lambda *_: [sys.executable, "-c", "import os; os._exit(139)"])
    assert main(["run", study, *QUICK, "--tolerance", "0.02", "-o", str(tmp_path / "out")]) == 0
    assert "libosmesa6" in capsys.readouterr().err
    assert {"result.json", "surface.vtu", "chart.png"} <= {path.name for path in (tmp_path / "out").iterdir()}


def test_a_wrong_solver_gives_status_1(study, tmp_path, monkeypatch):
    from dataclasses import replace

    walks = registry.named("pimc")
    honest = walks.solve
    monkeypatch.setattr(
        walks, "solve", lambda own, *rest, **keys: honest(replace(own, conductivity=1.2), *rest, **keys)
    )
    assert main(["run", study, *QUICK, "--no-pictures", "-o", str(tmp_path / "out")]) == 1


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["run", "other.toml", "--resume", *QUICK], "another problem"),
        (["run", "s.toml", "--resume", "--seed", "1", *QUICK], "another seed"),
        (["check", "s.toml", "out/pimc.csv"], "results of a run"),
        (["converge", "s.toml"], "results of a run"),
    ],
)
def test_a_refusal_leaves_the_earlier_run_as_it_was(study, tmp_path, monkeypatch, capsys, command, message):
    monkeypatch.chdir(tmp_path)
    saved(ball(body=ball()["body"] | {"conductivity": 2}), tmp_path / "other.toml")
    assert main(["solve", study, "--solver", "pimc", "--paths", "500"]) == 0
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert main([*command, "-o", "out"]) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_a_warning_about_the_study_is_said_once_and_kept(tmp_path, capsys):
    study = saved(ball(length_unit="mm"), tmp_path / "s.toml")
    assert main(["solve", study, "--solver", "spectral", "--tolerance", "1e-3", "-o", str(tmp_path)]) == 0
    assert capsys.readouterr().err.count("Is length_unit") == 1
    assert "Is length_unit" in load_result(tmp_path).notes[0]
    assert "Is length_unit" in (tmp_path / "report.html").read_text(encoding="utf-8")
