"""The boundary elements on studies with wider features, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from small_models import bar, centres, image, saved

from validation import load_study, solve
from validation.solvers import registry


def test_a_model_of_complex_layers_is_solved_from_its_cells(tmp_path):
    values = np.where(centres(bar())[:, 0] < 1, 4.0, 1 + 1j)
    study = load_study(saved(tmp_path / "m.mat", img=image(bar(), values)))
    found, exact = solve(study, "bem", level=0)["measurements"], solve(study, "replay")["measurements"].value
    assert exact == pytest.approx([0.25 + 1 / (1 + 1j) + 0.4])
    assert abs(found.value - exact) <= min(found.error, 1e-3)
    assert 0 < registry.named("bem").cost(study, {"relative": 1e-2}) < 60


def test_a_value_in_every_cell_is_left_to_finite_elements(tmp_path):
    model = bar(count=6)
    study = load_study(saved(tmp_path / "m.mat", img=image(model, np.linspace(1, 2, len(centres(model))))))
    assert "regions of constant conductivity" in registry.named("bem").why_unsupported(study)
    assert registry.named("bem").why_unsupported(replace(study, conductivity=study.conductivity.round())) is None
