"""Walk on stars: every electrode model and inclusion, on spheres and on triangles."""

from dataclasses import replace

import numpy as np
import pytest
from bem_shapes import BALL8_CURRENTS, ball8, blocks, box, cos_4_theta, ell, end_faces
from walk_cases import (
    BALL,
    CURRENTS,
    PROBES,
    SIGMA,
    VOLTAGES,
    assert_covers,
    assert_matches,
    bowl,
    inflow,
    layered,
    mesh_of,
)

import eit_bempp
import pimc

MODELS = {
    "shunt": {"impedance": 0.0, "voltages": VOLTAGES},
    "mixed contacts": {"impedance": [0.0, 1e-3, 0.5], "currents": CURRENTS},
    "flux and formula": {"voltage": bowl, "flux": inflow},
    "fixed": {"voltage": bowl, "layers": [(1.0, "fixed", 0.7)]},
    "fixed under currents": {"currents": [[1, 0, 0]], "layers": [(1.0, "fixed", -0.2)]},
    "gap and floating": {"gap": True, "currents": CURRENTS, "layers": [(1.0, "floating")]},
    "gap and insulating": {"gap": True, "currents": CURRENTS, "layers": [(1.0, "insulating")]},
    "conductive": {"currents": CURRENTS, "layers": [(1.2, "conductive", 0, 15.0)]},
    "resistive round floating": {"voltages": VOLTAGES, "layers": [(1.4, "conductive", 0, 1.0), (0.7, "floating")]},
    "skull": {"currents": CURRENTS, "layers": [(1.8, "conductive", 0, 0.3), (1.6, "conductive", 0, 3.0)]},
}


def _model(name):
    return layered(probes=PROBES[:4] if "insulating" in name else PROBES, **MODELS[name])


@pytest.mark.parametrize("name", MODELS)
def test_models_match_the_spectral_solution(name):
    problem, answer = _model(name)
    assert_matches(pimc.solve(problem, paths=2500 if name == "skull" else 5000), answer, 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_models_match_the_spectral_solution_closely(name):
    problem, answer = _model(name)
    assert_matches(pimc.solve(problem, paths=100_000), answer, 0.04)


def test_an_inclusion_of_the_same_conductivity_changes_nothing():
    problem, answer = layered(currents=CURRENTS, probes=PROBES)
    twin = pimc.Inclusion(pimc.Ball(0.5, centre=[0.2, 0.4, 1]), "conductive", conductivity=SIGMA)
    assert_matches(pimc.solve(replace(problem, inclusions=[twin]), paths=5000), answer, 0.05)


@pytest.mark.parametrize(("contrast", "limit"), [(100, "floating"), (1e-6, "insulating")])
def test_extreme_conductivities_tend_to_their_limits(contrast, limit):
    problem, _ = layered(0.05, [(1.6, "conductive", 0, contrast * SIGMA)], currents=CURRENTS)
    voltages = pimc.solve(problem, paths=2000)["voltages"]
    truth, plain = (layered(0.05, layers, currents=CURRENTS)[1]["voltages"].value for layers in ([(1.6, limit)], []))
    assert_covers(voltages, truth, 0.06, slack=0.005 * abs(truth).max())
    assert (abs(voltages.value - plain) > 4 * voltages.error).any()


def test_a_small_impedance_tends_to_the_shunt_model():
    _, shunt = layered(0.0, currents=CURRENTS)
    solution = pimc.solve(pimc.Problem(BALL, SIGMA, 1e-5, currents=CURRENTS), tolerance=3e-2)
    assert_matches(solution, shunt, 0.02, ["voltages"])


@pytest.mark.parametrize("impedance", [0.0, 0.3])
def test_a_box_matches_its_closed_form(impedance):
    probes = [[0.5, 0.5, 0.25], [2, 1, 0.5], [1.5, 0, 0.2]]
    problem = pimc.Problem(mesh_of(box()), 2.0, impedance, currents=[[1, -1]], probes=probes)
    solution, half = pimc.solve(problem, paths=8000), 1 + 2 * impedance
    assert_covers(solution["voltages"], [[half, -half]], 0.1)
    assert_covers(solution["probes"], [[0.5, -1, -0.5]], 0.1)


def test_a_flux_through_a_box_gives_a_linear_potential():
    def flux(p):
        return 1.0 * (p[:, 0] < 1e-9) - (p[:, 0] > 1 - 1e-9)

    problem = pimc.Problem(mesh_of(blocks([[[1]]])), 2.0, flux=flux, probes=[[0, 0.5, 0.5], [0.8, 0.1, 0.3]])
    assert_covers(pimc.solve(problem, paths=6000)["probes"], [[0.25, -0.15]], 0.08)


@pytest.mark.slow
def test_a_ball_given_as_a_mesh_converges_to_the_ball():
    def currents(level):
        surface = ball8().surfaces(level, graded=False)[0]
        inscribed = surface.vertices / np.linalg.norm(surface.vertices, axis=1, keepdims=True)
        problem = pimc.Problem(pimc.Mesh(inscribed, surface.triangles, surface.tags), 1.0, 0.5, voltage=cos_4_theta)
        return pimc.solve(problem, paths=30_000)["currents"]

    coarse, fine = currents(-1), currents(5)
    assert abs(fine.value - BALL8_CURRENTS).mean() < abs(coarse.value - BALL8_CURRENTS).mean() / 2
    assert_covers(fine, BALL8_CURRENTS, 6e-3)


def _against_boundary_elements(surface, inclusions, paths, resolution):
    drive = {"voltages": [[1, -1]], "probes": [[0.95, 0.95, 0.5], [1.5, 0.2, 0.5]]}
    meshed = [eit_bempp.Inclusion(eit_bempp.MeshBody(s), kind, **more) for s, kind, more in inclusions]
    walked = [pimc.Inclusion(mesh_of(s), kind, **more) for s, kind, more in inclusions]
    answer = eit_bempp.solve(
        eit_bempp.Problem(eit_bempp.MeshBody(surface), 1.0, 0.5, inclusions=meshed, **drive), level=2
    )
    solution = pimc.solve(pimc.Problem(mesh_of(surface), 1.0, 0.5, inclusions=walked, **drive), paths=paths)
    assert_matches(solution, answer, resolution, ["currents", "probes"])


def test_no_path_leaks_round_a_reentrant_edge():
    _against_boundary_elements(ell(), [], 5000, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "more"),
    [("insulating", {}), ("floating", {}), ("fixed", {"potential": 0.5})]
    + [("conductive", {"conductivity": sigma}) for sigma in (0.2, 5.0)],
)
def test_meshed_inclusions_match_the_boundary_elements(kind, more):
    cube = blocks([[[1]]], (0.6, 0.6, 0.7), (0.3, 0.2, 0.15))
    _against_boundary_elements(blocks([[[1]]], (2, 1, 1), tag=end_faces), [(cube, kind, more)], 100_000, 0.015)


@pytest.mark.slow
def test_the_bias_round_a_reentrant_edge_is_covered():
    _against_boundary_elements(ell(), [], 300_000, 0.005)
