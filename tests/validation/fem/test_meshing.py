"""The finite elements' own geometry, their refinement and their limits."""

import sys
from dataclasses import replace

import meshio
import numpy as np
import pytest
from small_studies import AXES, ball, block, box

from validation import Ball, Cylinder, Drive, Electrodes, Inclusion, InputError, Mesh, Study, compare, load_study, solve
from validation.model.geometry import spread_on_sphere, wall_of
from validation.model.shapes import measures
from validation.solvers import registry
from validation.solvers.fem.geometry.cutting import Cutter
from validation.solvers.fem.geometry.outlines import electrode_outlines, inclusion_outline
from validation.solvers.interface import Runtime

THROUGH = Drive(currents=np.array([[1.0, -1.0]]))
TANK = {
    "body": {"shape": "cylinder", "radius": 1, "height": 0.5, "conductivity": 1},
    "electrodes": {"ring": 4, "width": 0.6, "height": 0.5, "contact_impedance": 0.2},
    "drive": {"protocol": "adjacent"},
}


@pytest.mark.parametrize(
    ("dimension", "sizes", "centre", "area"),
    [
        (3, {"radius": 0.2}, [0.4, 0.45, 1.1], np.pi * 0.04),
        (3, {"radius": 0.2}, [0.4, 1, 1], np.pi * 0.04),
        (3, {"width": 0.5, "height": 0.3}, [0.9, 0, 0.55], 0.15),
        (2, {"width": 0.5}, [0.9, 0, 0], 0.5),
    ],
)
def test_a_cut_electrode_has_its_area_and_moves_no_face(dimension, sizes, centre, area):
    cells = replace(block(dimension, 2), faces=[], tags=[])
    cutter = Cutter.of(cells, 0.3)
    cutter.add_electrode(*electrode_outlines(Study(cells, 1.0, Electrodes(np.array([centre]), **sizes)), cells), 1)
    cut = cutter.cells(cells)
    assert measures(cut.vertices[cut.faces]).sum() == pytest.approx(area, rel=2e-3)
    assert np.bincount(cutter.parents, cut.volumes) == pytest.approx(cells.volumes)
    assert measures(cut.vertices[cut.facets[0][cut.facets[1][:, 1] < 0]]).sum() == pytest.approx(2 * dimension)


@pytest.mark.parametrize(
    ("shape", "volume"),
    [(Ball(0.3, (0.5, 0.45, 0.4)), 0.036 * np.pi), (Cylinder(0.3, 0.7, (0.5, 0.45, 0)), 0.063 * np.pi)],
)
def test_a_cut_inclusion_has_its_volume(shape, volume):
    cutter = Cutter.of(cells := block(3, 2), 0.4)
    cutter.add_inclusion(inclusion_outline(shape))
    assert cutter.cells(cells).volumes @ cutter.inside[:, 0] == pytest.approx(volume, rel=2e-3)


def test_a_surface_is_filled_and_a_volume_mesh_is_taken_as_it_is(tmp_path):
    cells = block(3, 3)
    meshio.write(tmp_path / "surface.vtu", box((1, 1, 1)))
    tags = [0 * cells.volumes, cells.tags]
    blocks = [("tetra", cells.simplices), ("triangle", cells.faces)]
    meshio.write(tmp_path / "volume.vtu", meshio.Mesh(cells.vertices, blocks, cell_data={"electrode": tags}))
    for name in ("surface.vtu", "volume.vtu"):
        tables = {"electrodes": {"tags": "electrode", "contact_impedance": 0.1}, "drive": {"voltages": [1, 0]}}
        found = solve({"body": {"mesh": tmp_path / name, "conductivity": 2}, **tables}, "fem", tolerance=1e-6)
        assert found["currents"].value[0, 0] == pytest.approx(1 / 0.7)
    assert found.details["cells"] == len(cells.simplices)


@pytest.mark.slow
def test_a_ball_in_a_mesh_and_a_mesh_in_a_ball_agree_with_the_boundary_elements():
    core = wall_of(replace(cube := block(3, 1), vertices=0.6 * cube.vertices - 0.2, faces=[], tags=[]))
    in_ball = replace(load_study(ball()), inclusions=(Inclusion(core, "conductive", conductivity=0.2),))
    placed = Electrodes(np.array([[0, 0.4, 0.5], [0.6, 0.5, 1]]), 0.25, 0.3)
    in_mesh = Study(wall_of(cube), 1.0, placed, THROUGH, (Inclusion(Ball(0.25, (0.4, 0.5, 0.6)), "floating"),))
    for study in (in_ball, in_mesh):
        pair = [solve(study, "bem", level=1), solve(study, "fem", tolerance=3e-2)]
        assert compare(study, pair, resolution=0.1).verdict == "agree"


def test_a_tank_with_a_rod_from_floor_to_lid_is_its_disc():
    rod = {"radius": 0.3, "kind": "insulating"}
    tank = TANK | {"inclusions": [rod | {"shape": "cylinder", "centre": [0.3, 0.2, 0.25], "height": 0.5}]}
    disc = TANK | {
        "body": {"shape": "disc", "radius": 1, "conductivity": 1},
        "electrodes": {"ring": 4, "width": 0.6, "contact_impedance": 0.2},
        "inclusions": [rod | {"shape": "disc", "centre": [0.3, 0.2]}],
    }
    deep, flat = solve(tank, "fem", relative=1e-2)["measurements"], solve(disc, "fem", relative=1e-4)["measurements"]
    assert (abs(0.5 * deep.value - flat.value) <= 0.5 * deep.error + flat.error).all()


@pytest.mark.parametrize("normalised", [False, True])
def test_a_small_difference_is_resolved_on_one_mesh(normalised):
    core = {"shape": "ball", "centre": [0, 0, 0], "radius": 0.15, "kind": "insulating"}
    study = load_study(ball(drive={"protocol": "adjacent"}, inclusions=[core]))
    states = study, replace(study, inclusions=())
    found, truth = (
        registry.named(name).solve_difference(*states, {"relative": share}, Runtime(), normalised)
        for name, share in (("fem", 5e-2), ("spectral", 1e-3))
    )
    (value, error, _), exact = found["measurements"], truth["measurements"].value
    assert found.converged and truth.converged and (abs(value - exact) <= error).all()


def test_the_error_falls_and_the_estimate_follows_it():
    study = load_study(
        ball(electrodes={"centres": AXES[:2], "radius": 0.4, "model": "shunt"}, drive={"voltages": [1, 0]})
    )
    truth = solve(study, "spectral", tolerance=1e-6)["currents"].value[0, 0]
    found = [solve(study, "fem", tolerance=own)["currents"].at((0, 0)) for own in (0.1, 0.02)]
    missed = [abs(own.value - truth) for own in found]
    assert missed[1] < missed[0] / 2 and all(miss < own.error < 6 * miss for miss, own in zip(missed, found))


def test_limits_and_ctrl_c_keep_the_last_mesh():
    def interrupt(message):
        if message.startswith("level 1"):
            raise KeyboardInterrupt

    disc = {
        "body": {"shape": "disc", "radius": 1, "conductivity": 1},
        "electrodes": {"ring": 4, "width": 0.5, "model": "shunt"},
    }
    disc["drive"] = {"protocol": "adjacent"}
    for options, note in (
        ({"max_cells": 10}, "max_cells"),
        ({"max_seconds": 1e-3}, "max_seconds"),
        ({"progress": interrupt}, "interrupted"),
    ):
        found = solve(disc, "fem", relative=1e-9, **options)
        assert not found.converged and note in found.notes[0] and found.partial == (note == "interrupted")
        assert np.isfinite(found.potential_at([[0.1, 0.2, 0]]).error).all()


def test_what_cannot_be_done_gets_a_reason(monkeypatch):
    wall = wall_of(block(3, 1))
    crossed = Mesh(np.where(np.arange(8)[:, None] == 7, [0.6, 0.6, -0.1], wall.vertices), wall.triangles, wall.tags)
    with pytest.raises(InputError, match="could not fill the surface"):
        registry.named("fem").solve(Study(crossed, 1.0, Electrodes(), THROUGH), {"max_seconds": 3}, Runtime())
    monkeypatch.setattr("eit_bempp.available_bytes", lambda: 1e5)
    with pytest.raises(InputError, match=r"needs about .* GB"):
        solve(Study(block(3, 2), 1.0, Electrodes(), THROUGH), "mixed")
    monkeypatch.setitem(sys.modules, "ngsolve", None)
    with pytest.raises(InputError, match=r"needs NGSolve.*Use bem or pimc"):
        solve(ball(), "fem")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_open_cascade_meshes_random_layouts(seed):
    random = np.random.default_rng(seed)
    centres = spread_on_sphere(random.integers(2, 20)) @ np.linalg.qr(random.standard_normal((3, 3)))[0]
    body = Ball(1.0) if seed % 2 else Cylinder(0.8, 1.5)
    placed = Electrodes(
        centres + np.array([0, 0, 0 if seed % 2 else 0.75]), random.uniform(0.03, 0.18, len(centres)), 0.1
    )
    study = Study(body, 1.0, placed, Drive(voltages=random.standard_normal((1, len(centres)))))
    assert (
        compare(study, [solve(study, "bem", level=1), solve(study, "fem", level=0)], resolution=0.2).verdict == "agree"
    )
