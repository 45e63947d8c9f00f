"""Mesh files whose cells are the body: flat ones, cell arrays, and materials that touch."""

import meshio
import numpy as np
import pytest
from small_models import grid

from validation import InputError, Mesh, load_study, solve


def bar_file(path, kind, **arrays):
    """A bar of length 2 with plates on its ends. ``arrays`` give a value for the near half and one for the far half."""
    flat = kind in ("triangle", "quad")
    nodes, cells = grid(2, 1, size=(2.0, 1.0)) if flat else grid(2, 1, 1, size=(2.0, 1.0, 1.0))
    ends = ("line", [[0, 1], [4, 5]]) if flat else ("quad", [[0, 1, 3, 2], [8, 9, 11, 10]])
    parts = {"quad": [[0, 2, 3, 1]], "hexahedron": [[0, 4, 6, 2, 1, 5, 7, 3]]}
    parts["wedge"] = [[0, 4, 6, 1, 5, 7], [0, 6, 2, 1, 7, 3]]
    if kind in parts:
        cells = np.vstack([parts[kind], np.add(parts[kind], len(nodes) // 3)])
    far = (nodes[cells][..., 0].mean(axis=1) > 1).astype(int)
    data = {name: [np.array(own)[far], np.array(own)] for name, own in arrays.items()}
    data["electrode"] = [0 * far, np.array([1, 2])]
    meshio.write(path, meshio.Mesh(np.pad(nodes, ((0, 0), (0, flat))), [(kind, cells), ends], cell_data=data))
    return path


def study_of(path, **body):
    electrodes = {"tags": "electrode", "contact_impedance": 0.1}
    return load_study({"body": {"mesh": path, **body}, "electrodes": electrodes, "drive": {"currents": [1, -1]}})


def resistance(study):
    return solve(study, "replay")["voltages"].value[0] @ [1, -1] - 0.2


@pytest.mark.parametrize("kind", ["triangle", "quad", "tetra", "hexahedron", "wedge"])
def test_layers_add_up_on_every_kind_of_cell(tmp_path, kind):
    path = bar_file(tmp_path / "bar.vtu", kind, sigma=[1.0, 0.5], part=[1, 2])
    assert resistance(study_of(path, conductivity="sigma")) == pytest.approx(3)
    materials = {"1": 1, "2": "0.5+0.5j"}
    assert resistance(study_of(path, materials=materials, material_tags="part")) == pytest.approx(2 - 1j)


@pytest.mark.parametrize(
    ("kind", "tensor"),
    [
        ("tetra", [4, 2, 3]),
        ("tetra", [4, 2, 3, 0, 1, 0]),
        ("tetra", [4, 0, 0, 0, 2, 1, 0, 1, 3]),
        ("triangle", [4, 0, 0, 2]),
        ("triangle", [4, 2, 0, 0, 0, 0]),
    ],
)
def test_a_cell_array_may_hold_tensors(tmp_path, kind, tensor):
    path = bar_file(tmp_path / "bar.vtu", kind, sigma=[tensor, tensor])
    assert resistance(study_of(path, conductivity="sigma")) == pytest.approx(0.5)


def test_a_uniform_cell_array_leaves_a_surface(tmp_path):
    study = study_of(bar_file(tmp_path / "bar.vtu", "tetra", sigma=[2.0, 2.0]), conductivity="sigma")
    assert isinstance(study.body, Mesh) and resistance(study) == pytest.approx(1)


@pytest.mark.parametrize(("name", "message"), [("sigm", "cell arrays are: pair, electrode"), ("pair", "2 components")])
def test_an_unusable_cell_array_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        study_of(bar_file(tmp_path / "bar.vtu", "triangle", pair=[[1, 2], [3, 4]]), conductivity=name)
