from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat
from small_models import bar, image, saved, square

from validation import Drive, InputError, load_study, solve


def test_replay_is_exact_for_a_linear_field_under_each_electrode_model(tmp_path):
    body = {"mesh": saved(tmp_path / "m.mat", img=image(bar(), 4.0))}
    for model, contact in (("complete", 0.4), ("shunt", 0), ("gap", 0)):
        tables = {"electrodes": {"model": model}, "probes": {"points": [[0.3, 0.2, 0.9], [1.7, 0.6, 0]]}}
        solution = solve({"body": body, **tables}, "replay")
        assert solution["measurements"].value == pytest.approx([0.5 + contact], rel=1e-12)
        assert np.diff(solution["probes"].value[0]) == pytest.approx([1.4 / 4], rel=1e-12)


def test_voltages_drive_the_currents_that_cause_them(tmp_path):
    study = load_study(saved(tmp_path / "m.mat", img=image(square(), np.linspace(1, 2, 128) + 1j)))
    real = replace(study, conductivity=study.conductivity.real)
    driven = solve(replace(real, drive=Drive(voltages=solve(real, "replay")["voltages"].value + 3)), "replay")
    assert driven["currents"].value == pytest.approx(study.currents, abs=1e-12)
    resistance = solve(study, "replay")["resistance"].value
    assert resistance == pytest.approx(resistance.T, abs=1e-13)


def test_replay_needs_the_users_cells():
    with pytest.raises(InputError, match="no mesh of tetrahedra"):
        solve("ball8", "replay")


def test_replay_matches_what_eidors_and_pyeit_stored(shared_data):
    for path in (shared_data / "models").glob("*.[mn]*"):
        content = loadmat(path, simplify_cells=True) if path.suffix == ".mat" else np.load(path)
        stored = content["v"] if "v" in content else content.get("vv", content.get("vi"))["meas"]
        error = abs(solve(path, "replay")["measurements"].value - stored).max() / np.max(np.abs(stored))
        assert 1e-4 < error < 3e-4 if path.stem == "ng_internal_electrode" else error < 1e-9, path.name
