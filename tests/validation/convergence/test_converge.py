import json

import pytest

from validation import InputError, converge
from validation.cli import main

PAIR = """
[body]
shape = "ball"
radius = 1
conductivity = 1
[electrodes]
centres = [[0, 0, 1], [0, 1, 0]]
radius = 0.5
contact_impedance = 0.1
[drive]
voltages = [[1, -1]]
"""
OFF_CENTRE = '[[inclusions]]\nshape = "ball"\ncentre = [0.3, 0, 0]\nradius = 0.3\nkind = "insulating"\n'


def test_the_command_writes_every_series(tmp_path, capsys):
    (tmp_path / "pair.toml").write_text(PAIR)
    status = main(["converge", str(tmp_path / "pair.toml"), "-o", str(tmp_path), "--levels", "4", "--paths", "1024"])
    series = json.loads((tmp_path / "result.json").read_text())["convergence"]
    assert status == 0
    assert "asymptotic range" in capsys.readouterr().out
    assert series["graded"]["level"] == [0, 1, 2, 3]
    assert 3 * series["graded"]["error"][-1] < series["uniform"]["error"][-1]
    assert series["graded"]["error_after_extrapolation"][-1] < series["graded"]["error"][-1]
    assert series["paths"]["standard_error"][0] > 2 * series["paths"]["standard_error"][-1]
    assert series["step"]["bias_stated"][0] > series["step"]["bias_stated"][-1]
    assert all((tmp_path / name).exists() for name in ("report.html", "meshes.png", "walks.png"))


@pytest.mark.parametrize("contact", ["contact_impedance = 0.001", 'model = "shunt"', 'model = "gap"'])
def test_a_ball_that_the_strip_does_not_suit_takes_its_steps_on_stars(tmp_path, contact):
    study = PAIR.replace("contact_impedance = 0.1", contact).replace("voltages", "currents")
    (tmp_path / "pair.toml").write_text(study)
    outcome = converge(tmp_path / "pair.toml", series=["step"], paths=128)
    assert [run.details["scheme"] for run in outcome.walks["step"].runs] == 4 * ["stars"]


@pytest.mark.slow
def test_without_a_spectral_answer_the_meshes_are_their_own_reference(tmp_path):
    (tmp_path / "pair.toml").write_text(PAIR + OFF_CENTRE)
    outcome = converge(tmp_path / "pair.toml", tmp_path, series=["graded"], levels=3, tolerance=1e-9)
    assert outcome.exit_status == 3
    assert "No mesh reached the tolerance" in str(outcome)
    assert "graded mesh" in outcome.truth[0]


@pytest.mark.parametrize("options", [{"levels": 2}, {"series": ["grades"]}, {"paths": 0}, {"tolerance": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        converge("ball8", **options)
