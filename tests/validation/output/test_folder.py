"""The output folder loses no file of the user's, and serves one run at a time."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from validation import InputError, run
from validation.cli import main
from validation.files.folder import OutputFolder

STUDY = """
body = { shape = "ball", radius = 1, conductivity = 1 }
electrodes = { ring = 2, radius = 0.2, contact_impedance = 0.5 }
drive = { currents = [[1, -1]] }
"""
SOLVE = ["solve", "study.toml", "--solver", "spectral", "--tolerance", "1e-2", "-o", "out"]
OUT = Path("out")


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)


def write(*names, text="ours"):
    with OutputFolder(OUT, names) as folder:
        for name in names:
            folder.write_text(name, text)
        folder.discard_all_but(*names)


def contents():
    return {str(own.relative_to(OUT)): own.read_text() for own in OUT.rglob("[!.]*") if own.is_file()}


def test_an_edited_file_is_kept(capsys):
    assert main(SOLVE) == 0
    with (OUT / "spectral.csv").open("a") as file:
        file.write("# my remark\n")
    assert main(SOLVE) == 2
    assert "spectral.csv has changed" in capsys.readouterr().err
    assert (OUT / "spectral.csv").read_text().endswith("my remark\n")


def test_after_rm_a_file_of_the_same_name_is_the_users():
    write("bem.csv", "results.csv")
    for own in OUT.glob("[!.]*"):
        own.unlink()
    for name in ("bem.csv", "results.csv"):
        (OUT / name).write_text("mine")
    assert main(SOLVE) == 2
    write("other.csv")
    assert contents() == {"bem.csv": "mine", "results.csv": "mine", "other.csv": "ours"}


def test_untouched_files_are_replaced_and_removed_with_no_copy():
    write("a.csv", "b.csv")
    write("a.csv", text="new")
    assert contents() == {"a.csv": "new"}


def test_an_edit_during_the_run_is_copied():
    write("a.csv", "b.csv")
    with OutputFolder(OUT, ["a.csv"]) as folder, pytest.warns(UserWarning, match="kept-1"):
        for name in ("a.csv", "b.csv"):
            (OUT / name).write_text("mine")
        folder.write_text("a.csv", "new")
        folder.discard_all_but("a.csv")
    assert contents() == {"a.csv": "new", "kept-1/a.csv": "mine", "kept-1/b.csv": "mine"}


def test_files_listed_by_name_alone_are_copied_once():
    OUT.mkdir()
    (OUT / ".eit-bempp-files").write_text("a.csv\nb.csv\ngone.csv\n../study.toml\n")
    for name in ("a.csv", "b.csv"):
        (OUT / name).write_text("perhaps edited")
    with pytest.warns(UserWarning, match="kept-1"):
        write("a.csv")
    write("a.csv", text="new")
    assert contents() == {"a.csv": "new", "kept-1/a.csv": "perhaps edited", "kept-1/b.csv": "perhaps edited"}
    assert Path("study.toml").exists()


def test_a_checkpoint_is_ours_as_its_run_left_it():
    for _ in range(2):
        with OutputFolder(OUT, ["walks.npz"]) as folder:
            folder.claim("walks.npz").write_text("sums")
    assert contents() == {"walks.npz": "sums"}
    (OUT / "walks.npz").write_text("mine")
    with pytest.raises(InputError, match="has changed"):
        OutputFolder(OUT, ["walks.npz"])


def test_a_second_run_is_refused_and_a_killed_one_leaves_no_lock(capsys):
    script = "from validation.files.folder import OutputFolder as F; f = F('out'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        assert first.stdout.readline()
        assert main(SOLVE) == 2
        assert capsys.readouterr().err.startswith("error: Another run is writing to out")
        first.kill()
    assert main(SOLVE) == 0


def test_the_lock_holds_within_a_process_and_ends_with_an_error():
    with OutputFolder(OUT), pytest.raises(InputError, match="Another run"):
        run("study.toml", OUT)
    with pytest.raises(InputError, match="no pattern 5") as still_referenced:
        run("study.toml", OUT, pattern=5)
    write("a.csv")
    assert still_referenced and contents() == {"a.csv": "ours"}


def test_a_run_whose_folder_was_taken_over_writes_nothing_there():
    with OutputFolder(OUT) as first:
        shutil.rmtree(OUT)
        with OutputFolder(OUT), pytest.raises(InputError, match="Another run"):
            first.write_text("a.csv", "late")
    assert not contents()
