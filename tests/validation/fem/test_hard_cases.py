"""Errors that both orders share, and that their difference therefore cannot show."""

from dataclasses import replace

import numpy as np
import pytest
from small_models import grid as box_of

from validation import Cells, Cylinder, Drive, Electrodes, Inclusion, InputError, Study, solve
from validation.model.shapes import Disc, measures
from validation.solvers import registry
from validation.solvers.fem.geometry.cutting import Cutter
from validation.solvers.fem.geometry.meshing import ROUGHNESS
from validation.solvers.fem.geometry.outlines import electrode_outlines
from validation.solvers.interface import Runtime

both = pytest.mark.parametrize("solver", ["fem", "mixed"])
THROUGH = Drive(currents=np.array([[1.0, -1]]))


def grid(width, height, columns, rows):
    x, y = np.meshgrid(np.linspace(0, width, columns + 1), np.linspace(0, height, rows + 1), indexing="ij")
    index = np.arange(x.size).reshape(x.shape)
    a, b, c, d = (own.ravel() for own in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]))
    return np.c_[x.ravel(), y.ravel(), np.zeros(x.size)], np.r_[np.c_[a, b, c], np.c_[a, c, d]], index


def with_electrodes(vertices, triangles, *lines):
    tags = np.concatenate([np.full(len(own) - 1, number) for number, own in enumerate(lines, 1)])
    return Cells(vertices, triangles, faces=np.vstack([np.c_[own[:-1], own[1:]] for own in lines]), tags=tags)


def strip(radius, x=1.0):
    """2 by 1, between perfect contacts, round a hole."""
    vertices, triangles, index = grid(2, 1, 8, 4)
    hole = Inclusion(Disc(radius, (x, 0.5, 0)), "insulating")
    body = with_electrodes(vertices, triangles, index[0], index[-1])
    return Study(body, 1.0, Electrodes(contact_impedance=0.0), THROUGH, (hole,))


@both
@pytest.mark.parametrize("half_angle", [0.002, 0.05, 0.3])
def test_a_flux_with_jumps_is_integrated_wherever_they_lie(solver, half_angle):
    flux = f"cos(phi) + sign(x) * (abs(y) < sin({half_angle})) / {half_angle}"
    study = {
        "body": {"shape": "disc", "radius": 1, "conductivity": 1},
        "drive": {"flux": flux},
        "probes": {"points": [[0.5, 0]]},
    }
    n = np.arange(1, 80, 2)
    exact = 0.5 + (4 * np.sin(n * half_angle) / (np.pi * n**2 * half_angle) * 0.5**n).sum()
    value, error, _ = solve(study, solver, tolerance=1e-3)["probes"]
    assert abs(value.item() - exact) <= error.item() < 0.01


def test_a_flux_with_a_jump_on_a_ball():
    study = {
        "body": {"shape": "ball", "radius": 1, "conductivity": 1},
        "drive": {"flux": "sign(z)"},
        "probes": {"points": [[0, 0, 0.5]]},
    }
    n, legendre = np.arange(1, 40, 2), np.vectorize(lambda n: np.polynomial.Legendre.basis(n)(0))
    exact = ((legendre(n - 1) - legendre(n + 1)) / n * 0.5**n).sum()
    value, error, _ = solve(study, "fem", level=0)["probes"]
    assert abs(value.item() - exact) <= error.item() < 0.05


@both
def test_a_contact_counts_though_most_of_the_body_hardly_conducts(solver):
    vertices, triangles, index = grid(1, 1, 4, 4)
    conductivities = np.where(vertices[triangles].mean(axis=1)[:, 1] < 0.25, 1, 1e-10)
    body = with_electrodes(vertices, triangles, index[0, :2], index[-1, :2])
    found = solve(Study(body, conductivities, Electrodes(contact_impedance=0.1), THROUGH), solver)
    assert found["voltages"].value[0] == pytest.approx([2.4, -2.4], rel=1e-6)


@pytest.mark.parametrize("radius", [0.45, pytest.param(0.49, marks=pytest.mark.slow)])
def test_the_error_covers_a_hole_that_nearly_blocks_the_current(radius):
    rough, fine = (solve(strip(radius), "fem", tolerance=own)["voltages"] for own in (1e-3, 1e-5))
    assert (abs(rough.value - fine.value) <= rough.error + fine.error).all()
    assert rough.error.max() <= 1e-3 * rough.value.max()


@pytest.mark.slow
def test_the_error_of_a_difference_covers_a_hole_that_has_moved():
    states = strip(0.2, 0.4), strip(0.2, 0.41)
    found = registry.named("fem").solve_difference(*states, {"relative": 5e-2}, Runtime())["voltages"]
    after, before = (solve(own, "fem", tolerance=1e-6)["voltages"] for own in states)
    assert (abs(found.value - after.value + before.value) <= found.error + after.error + before.error).all()
    assert found.error.max() < 0.1 * abs(found.value).max()


@pytest.mark.parametrize("centre, width", [([0.05, 0, 0], 0.4), ([0, 0.02, 0], 0.3)])
def test_an_electrode_that_would_be_cut_short_is_refused(centre, width):
    own = Electrodes(np.array([centre, [1, 0.05, 0]]), width=np.array([width, 0.05]), contact_impedance=0.1)
    with pytest.raises(InputError, match="Electrode 1 wraps too far"):
        solve(Study(Cells(*grid(1, 0.1, 20, 2)[:2]), 1.0, own, THROUGH), "fem")


@both
def test_perfect_contacts_that_share_a_vertex_are_refused(solver):
    vertices, triangles, index = grid(1, 1, 4, 4)
    body = with_electrodes(vertices, triangles, index[:3, 0], index[2:, 0])
    with pytest.raises(InputError, match="touch"):
        solve(Study(body, 1.0, Electrodes(contact_impedance=0.0), THROUGH, probes=[[0.5, 0.5, 0]]), solver)


def test_two_pieces_are_joined_by_an_electrode_unless_it_is_of_the_gap_model():
    vertices, triangles, left = grid(1, 1, 2, 2)
    right = left + len(vertices)
    parts = np.r_[vertices, vertices + np.array([1.5, 0, 0])], np.r_[triangles, triangles + len(vertices)]
    body = with_electrodes(*parts, left[0], right[-1], left[-1], right[0])
    body = replace(body, tags=np.minimum(body.tags, 3))
    study = Study(body, 1.0, Electrodes(contact_impedance=0.1), Drive(currents=np.array([[1.0, -1, 0]])))
    assert solve(study, "fem")["voltages"].value[0, 0] == pytest.approx(1.2)
    with pytest.raises(InputError, match="share no face"):
        solve(replace(study, electrodes=Electrodes(gap=True)), "fem")


def test_a_round_electrode_that_is_cut_into_coarse_cells_keeps_its_area():
    (vertices, tetrahedra), draw = box_of(3, 3, 3), np.random.default_rng(0)
    for centre, radius in zip(draw.uniform(0.3, 0.7, (40, 2)), draw.uniform(0.05, 0.25, 40)):
        electrodes = Electrodes(np.array([[*centre, 0]]), radius=radius, contact_impedance=1.0)
        study = Study(cells := Cells(vertices, tetrahedra), 1.0, electrodes, Drive(voltages=np.ones((1, 1))))
        (cutter := Cutter.of(cells, 0.5)).add_electrode(electrode_outlines(study, cells)[0], 1)
        area = measures(cutter.vertices[cutter.faces[cutter.tags == 1]]).sum()
        assert area == pytest.approx(np.pi * radius**2, rel=0.3 * ROUGHNESS * 0.5**3)


@pytest.mark.parametrize("share", [0.97, 0.99])
def test_an_electrode_that_nearly_fills_a_lid_leaves_its_ring_bare(share):
    electrodes = Electrodes(np.array([[0, 0, 0], [0, 0, 0.8]]), radius=share, contact_impedance=0.06)
    value, error, _ = solve(Study(Cylinder(1.0, 0.8), 1.0, electrodes, THROUGH), "fem", tolerance=3e-3)["power"]
    # Thomson's principle: it exceeds the full column with these contacts, and not the column under the electrodes.
    assert (0.8 + 0.12 / share**2) / np.pi < value - error and value + error < (0.8 + 0.12) / (np.pi * share**2)
