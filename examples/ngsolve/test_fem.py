"""Run with ``pytest`` in this folder. The ``eit`` fixture comes with eit-bempp."""

import fem


def voltages(study, size):
    return fem.solve(study, size)[0]


def test_the_voltages_are_right(eit):
    eit.assert_agrees(fem.STUDY, lambda study: voltages(study, 0.4), tolerance=5e-2)


def test_the_error_falls_with_the_mesh_size(eit):
    eit.assert_converges(fem.STUDY, voltages, sizes=fem.SIZES, order=1.7, tolerance=1e-2)
