from types import SimpleNamespace

import numpy as np
import pytest
from small_studies import ball, electrodes

from validation import InputError, Protocol, load_study


def protocol(count=16, **drive):
    return load_study(ball(electrodes=electrodes(ring=count, radius=0.05), drive=drive)).drive.protocol


def same(first, second):
    return np.array_equal(first.currents, second.currents) and (first.weights != second.weights).nnz == 0


@pytest.mark.parametrize(
    ("drive", "theirs"),
    [
        ({"protocol": "adjacent"}, (1, 1, "std")),
        ({"protocol": "Opposite"}, (8, 1, "std")),
        ({"protocol": "skip-4"}, (5, 5, "std")),
        ({"protocol": "skip 2", "measure": "adjacent", "rotate": True}, (3, 1, "fmmu")),
        ({"protocol": "adjacent", "measure_driven": True}, (1, 1, "meas_current")),
    ],
)
def test_named_protocols_are_those_of_pyeit(drive, theirs):
    created = pytest.importorskip("pyeit.eit.protocol").create(16, *theirs)
    assert same(protocol(**drive), protocol(protocol=created))


def test_order_and_signs_match_a_solution_by_pyeit():
    pyeit = pytest.importorskip("pyeit")
    from pyeit.eit import fem
    from pyeit.eit.protocol import create
    from pyeit.mesh import create as create_mesh

    mesh, theirs = create_mesh(16, h0=0.2), create(16, 3, 1, "fmmu")
    forward, ours = fem.EITForward(mesh, theirs), Protocol.from_pyeit(16, theirs)
    measured = forward.solve_eit()
    load = np.zeros((mesh.n_nodes, 16))
    load[mesh.el_pos] = ours.currents.T
    voltages = np.linalg.solve(forward.kg.toarray(), load)[mesh.el_pos].T
    assert pyeit and np.allclose(ours.weights @ voltages.ravel(), measured)


def test_the_rows_of_newer_pyeit_are_read_too():
    newer = SimpleNamespace(ex_mat=[[0, 1], [1, 2]], meas_mat=[[3, 2, 0], [0, 3, 1]])
    assert protocol(4, protocol=newer).table.tolist() == [[1, 2, 4, 3], [2, 3, 1, 4]]


def test_eidors_drives_the_first_of_a_pair_negative():
    ours = protocol(protocol="adjacent", order="EIDORS", amplitude=0.002)
    assert ours.currents[0, :3].tolist() == [-0.002, 0.002, 0]
    assert ours.table[:2].tolist() == [[2, 1, 3, 4], [2, 1, 4, 5]] and len(ours.table) == 208


def test_eidors_order_is_that_of_its_own_file(shared_data):
    from scipy.io import loadmat
    from scipy.sparse import block_diag

    theirs = loadmat(shared_data / "eidors" / "netgen_accuracy.mat", simplify_cells=True)["stim"]
    currents = np.array([own["stim_pattern"].toarray().ravel() for own in theirs])
    weights = block_diag([own["meas_pattern"] for own in theirs]).tocsr()
    assert same(protocol(protocol="adjacent", order="eidors"), Protocol(currents, weights))


def test_pairs_stay_within_their_ring():
    table = protocol(protocol="adjacent", rings=2).table - 1
    assert (table[:, 0] // 8 == table[:, 1] // 8).all() and (table[:, 2] // 8 == table[:, 3] // 8).all()
    assert len(table) == 16 * 13


@pytest.mark.parametrize("count", [7, 8])
def test_trigonometric_patterns_are_a_balanced_orthogonal_basis(count):
    currents = protocol(count, protocol="trigonometric").currents
    gram = currents @ currents.T
    assert np.allclose(currents.sum(axis=1), 0) and np.allclose(gram, np.diag(np.diag(gram)))
    assert np.linalg.matrix_rank(currents) == len(currents) == count - 1
    assert np.allclose(currents[0] + 1j * currents[1], np.exp(2j * np.pi * np.arange(count) / count))


def test_a_table_keeps_its_rows_and_shares_its_patterns(tmp_path):
    (tmp_path / "p.txt").write_text("V+;V-;source;sink\n3;4;1;2;\n1;4;2;3;\n4;3;1;2\n")
    ours = protocol(4, protocol=tmp_path / "p.txt")
    assert ours.currents.tolist() == [[1, -1, 0, 0], [0, 1, -1, 0]]
    assert (ours.weights @ np.array([[1, 2, 4, 8], [16, 32, 64, 128]]).ravel()).tolist() == [-4, -112, 4]


def test_a_table_that_counts_from_zero_must_say_so():
    with pytest.raises(InputError, match="count_from = 0"):
        protocol(4, protocol=[[0, 1, 2, 3]])
    assert protocol(4, protocol=[[0, 1, 2, 3]], count_from=0).table.tolist() == [[1, 2, 3, 4]]
