import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from small_studies import ball, saved

from validation import InputError, compare, load_result, load_study, solve
from validation.cli import main
from validation.files.folder import OutputFolder
from validation.files.results import strict_json

STORED = Path(__file__).parent / "format1"


@pytest.mark.parametrize("name", ["study.toml", "result.json"])
def test_files_of_format_1_still_mean_the_same(name):
    study, stored = load_study(STORED / name), load_result(STORED)
    assert (
        stored.verdict == compare(study, [solve(study, "spectral"), stored["bem"], stored["pimc"]]).verdict == "agree"
    )


def test_a_newer_result_is_refused_by_name(tmp_path):
    (tmp_path / "result.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match=r"result\.json has format 2"):
        load_result(tmp_path)


def test_json_is_strict_and_exact():
    document = {"a": np.array([[0.1 + 0.2, np.nan], [np.inf, 1e-300]]), "b": {}, "c": ["<é>", np.int64(3), np.True_]}
    read = json.loads(strict_json(document), parse_constant=pytest.fail)
    assert read == {"a": [[0.1 + 0.2, None], [None, 1e-300]], "b": {}, "c": ["<é>", 3, True]}


def test_a_result_finds_its_studys_files_after_a_move_and_notices_a_change(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a" / "p.csv").write_text("0,0,0.5")
    study = saved(ball(probes={"points": "p.csv"}), tmp_path / "a" / "s.toml")
    assert main(["solve", study, "--solver", "pimc", "--paths", "10", "-o", str(tmp_path / "a" / "out")]) == 0
    shutil.move(tmp_path / "a", tmp_path / "b")
    assert load_study(tmp_path / "b" / "out" / "result.json").probes.tolist() == [[0, 0, 0.5]]
    (tmp_path / "b" / "p.csv").write_text("0,0,0.6")
    with pytest.raises(InputError, match="has changed"):
        load_study(tmp_path / "b" / "out" / "result.json")


def test_a_write_that_breaks_off_leaves_the_old_file_and_no_litter(tmp_path):
    folder = OutputFolder(tmp_path)
    folder.write_text("a.txt", "old")
    before = set(tmp_path.iterdir())
    with pytest.raises(KeyboardInterrupt), folder.writing("a.txt") as path:
        path.write_text("half")
        raise KeyboardInterrupt
    assert (tmp_path / "a.txt").read_text() == "old" and set(tmp_path.iterdir()) == before
