"""The meshers: closed surfaces that keep their bodies, with electrodes of the right area."""

import numpy as np
import pytest
from bem_shapes import blocks, ell
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from eit_bempp import Ball, Cylinder, Electrodes, InputError, MeshBody, Problem

CUBE = blocks([[[1]]])
seeds, levels = st.integers(0, 10**6), st.integers(-1, 2)
impedances = st.sampled_from([0.0, 1e-4, 1e-2, 1.0])


def meshed(body, level=1, impedance=0.01):
    surface = Problem(body, 1.0, impedance, currents=np.zeros(body.electrode_count)).surfaces(level)[0]
    directed = np.c_[surface.triangles.ravel(), np.roll(surface.triangles, -1, axis=1).ravel()]
    assert len(np.unique(directed, axis=0)) == len(directed) == 2 * len(surface.edges)
    assert len(surface.vertices) - len(surface.edges) + len(surface.triangles) == 2
    assert surface.areas.min() > 0
    assert abs(surface.bends).max() < 2.0  # no triangle is folded over
    return surface


def areas(surface):
    return np.bincount(surface.tags, surface.true_areas)[1:]


def volume(surface):
    return (surface.centroids * surface.area_vectors).sum() / 3


@settings(max_examples=40)
@given(seeds, st.integers(1, 7), levels, impedances)
def test_any_ball_is_meshed(seed, count, level, impedance):
    random = np.random.default_rng(seed)
    radii = 10 ** random.uniform(-2.5, 0.1, count) / np.sqrt(count)
    try:
        ball = Ball(1.0, Electrodes(random.normal(size=(count, 3)), radii))
    except InputError:
        assume(False)
    surface = meshed(ball, level, impedance)
    assert areas(surface) == pytest.approx(np.pi * radii**2, rel=1e-6)
    assert volume(surface) == pytest.approx(4 * np.pi / 3, rel=5e-3)


@pytest.mark.parametrize(("count", "radius"), [(16, 0.1), (32, 0.05), (40, 0.002)])
def test_a_ring_of_many_electrodes_leaves_no_hole_at_the_poles(count, radius):
    angles = 2 * np.pi * np.arange(count) / count
    surface = meshed(Ball(1.0, Electrodes(np.c_[np.cos(angles), np.sin(angles), 0 * angles], radius)), 0, 1.0)
    assert surface.edge_lengths.max() < 0.8


@settings(max_examples=30)
@given(seeds, levels, impedances, st.booleans())
def test_any_electrode_on_a_face_has_its_area(seed, level, impedance, round_):
    random = np.random.default_rng(seed)
    width, height = 10 ** random.uniform(-1.7, -0.4, 2)
    centre = [*random.uniform(0.21, 0.79, 2), 1.0]
    electrodes = Electrodes(centre, width / 2) if round_ else Electrodes(centre, width=width, height=height)
    surface = meshed(MeshBody(CUBE, electrodes), level, impedance)
    assert areas(surface) == pytest.approx([np.pi * width**2 / 4 if round_ else width * height], rel=3e-3)
    assert volume(surface) == pytest.approx(1.0, rel=1e-12)


@settings(max_examples=10)
@given(seeds, levels, impedances, st.booleans())
def test_any_cylinder_is_meshed(seed, level, impedance, round_):
    random = np.random.default_rng(seed)
    height, size = 10 ** random.uniform(-0.5, 0.6), 10 ** random.uniform(-1.7, -0.6)
    angles = random.uniform(0, 7) + np.array([0, random.uniform(0.6, 3)])
    centres = np.c_[np.cos(angles), np.sin(angles), random.uniform(0, height, 2)]
    tank = Cylinder(1.0, height, Electrodes(centres, size) if round_ else Electrodes(centres, width=size, height=0.3))
    surface = meshed(tank, level, impedance)
    assert areas(surface) == pytest.approx(tank.electrode_areas, rel=2e-2)
    assert volume(surface) == pytest.approx(np.pi * height, rel=2e-3)


@pytest.mark.parametrize(
    ("electrodes", "area"),
    [
        (Electrodes([1, 1, 0.5], 0.2), np.pi * 0.04),
        (Electrodes([1, 1, 1], 0.2), 0.75 * np.pi * 0.04),
        (Electrodes([1, 1, 0.5], width=0.3, height=0.2), 0.06),
        (Electrodes([1, 0.95, 0.5], width=0.3, height=0.2), 0.06),
        (Electrodes([1, 0.4, 0.93], width=0.3, height=0.2), 0.06),
        (Electrodes([1, 0.5, 0.5], width=1, height=1), 1.0),
        (Electrodes([1, 0.5, 0.5], width=1.2, height=0.3), 0.36),
    ],
)
def test_an_electrode_wraps_round_an_edge(electrodes, area):
    assert areas(meshed(MeshBody(CUBE, electrodes))) == pytest.approx([area], rel=2e-3)


def test_an_electrode_stays_on_its_own_side_of_a_thin_plate():
    plate = blocks([[[1]]], (1, 1, 0.02))
    surface = meshed(MeshBody(plate, Electrodes([[0.5, 0.5, 0.02], [0.5, 0.5, 0]], 0.2)), 0)
    assert areas(surface) == pytest.approx([np.pi * 0.04] * 2, rel=2e-3)


def test_a_rectangle_on_a_curved_mesh_is_measured_along_the_surface():
    tank = MeshBody(Cylinder(1.0, 1.0).facets, Electrodes([0.6, 0.8, 0.5], width=1.5, height=1.0))
    assert tank.electrode_areas == pytest.approx([1.5], rel=1e-6)


def test_layers_follow_the_contact_impedance():
    def thinnest(impedance):
        surface = meshed(Ball(1.0, Electrodes([0, 0, 1], 0.3)), 2, impedance)
        return (2 * surface.areas / surface.edge_lengths[surface.triangle_edges].max(axis=1)).min()

    assert thinnest(0.01) < 0.01 / 5 < thinnest(1.0)


def test_refinement_is_finest_at_a_re_entrant_edge():
    mesh = ell()
    body = MeshBody(type(mesh)(mesh.vertices, mesh.triangles, 0 * mesh.tags))
    surface = Problem(body, 1.0, flux=lambda points: points[:, 2] - 0.5).surfaces(2)[0]
    assert np.hypot(*(surface.centroids[surface.areas.argmin(), :2] - 1)) < 0.02
    assert volume(surface) == pytest.approx(3.0, rel=1e-12)


def test_round_electrodes_stay_round_and_in_place_on_the_coarsest_mesh():
    random = np.random.default_rng(0)
    centres = np.c_[np.indices((3, 3)).reshape(2, -1).T * 0.3 + random.uniform(0.15, 0.25, (9, 2)), np.ones(9)]
    surface = meshed(MeshBody(CUBE, Electrodes(centres, 0.04)), -1)
    moments = np.column_stack([np.bincount(surface.tags, surface.areas * x)[1:] for x in surface.centroids.T])
    assert abs(moments / areas(surface)[:, None] - centres).max() < 2e-3 * 0.04
    assert surface.edge_lengths[surface.rims].max() < 1.3 * 0.04


@pytest.mark.parametrize(("heights", "height"), [([0.25], 0.5), ([0.25], 0.9), ([0.1], 0.2), ([0.12, 0.38], 0.1)])
def test_the_rectangles_of_a_tank_keep_their_size_and_are_meshed_alike(heights, height):
    turns = np.exp(1j * (np.pi + 2 * np.pi * np.arange(12) / 12))  # the first lies across the cut of the angle
    centres = np.array([[own.real + 3, own.imag, z - 1] for z in heights for own in turns])
    tank = Cylinder(1.0, 0.5, Electrodes(centres, width=0.2, height=height), base=(3, 0, -1))
    for level in (-1, 0, 1):
        (surface,) = Problem(tank, 1.0, 0.05, voltages=np.eye(len(centres))[:1]).surfaces(level)
        areas = np.bincount(surface.tags, surface.true_areas)[1:]
        middles = np.column_stack(
            [np.bincount(surface.tags, surface.true_areas * own)[1:] for own in surface.centroids.T]
        )
        assert (surface.edge_uses == 2).all() and areas == pytest.approx(0.2 * min(height, 0.5), rel=1e-6)
        assert middles / areas[:, None] == pytest.approx(centres, abs=3e-3)
        assert np.ptp(counts := np.bincount(surface.tags)[1:]) <= 0.15 * counts.mean()
