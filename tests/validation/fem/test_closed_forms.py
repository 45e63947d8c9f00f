"""The finite elements against closed forms and the spectral solver, for every kind of study."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from small_studies import AXES, ball, block, electrodes

from validation import Cells, Drive, Electrodes, Protocol, Study, load_study, solve
from validation.cli import main

BALL_CASES = ("", "_currents", "_low_impedance", "_conductive", "_fixed", "_floating", "_insulating", "_off_centre")
both = pytest.mark.parametrize("solver", ["fem", "mixed"])
PROBES = {"points": [[0, 0, 0.8], [0.6, 0.3, 0], [1, 0, 0]]}
CORE = {"shape": "ball", "centre": [0, 0, 0], "radius": 0.4}
CURRENTS = {"currents": [[1, 0, -1, 0], [0.5, -1, 0, 0.5]]}
SHUNT, GAP = (electrodes(centres=AXES, radius=0.4, model=own) for own in ("shunt", "gap"))
BALLS = {
    "formula, in centimetres": ball(length_unit="cm", drive={"voltage": "z + y^2"}, probes=PROBES),
    "shunt under a formula": ball(electrodes=SHUNT, drive={"voltage": "z + y^2"}),
    "gap, floating": ball(electrodes=GAP, drive=CURRENTS, inclusions=[CORE | {"kind": "floating"}], probes=PROBES),
    "continuum, insulating": ball(
        electrodes=None, drive={"flux": "z"}, inclusions=[CORE | {"kind": "insulating"}], probes=PROBES
    ),
    "fixed, with a flux": ball(
        inclusions=[CORE | {"kind": "fixed", "potential": 0.5}], drive=CURRENTS | {"flux": "x + 0.2"}, probes=PROBES
    ),
    "protocol, conductive": ball(
        inclusions=[CORE | {"kind": "conductive", "conductivity": 5}],
        drive={"protocol": "adjacent", "measure_driven": True},
    ),
}


def assert_covers(solution, name, truth, widest):
    value, error, _ = solution[name]
    known = np.isfinite(value)
    assert (abs(value - truth) <= error + 1e-9 * abs(truth[known]).max())[known].all(), name
    assert error[known].max() <= widest * abs(truth[known]).max(), name


@pytest.mark.parametrize("solver", ["fem", pytest.param("mixed", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", BALLS)
def test_every_result_on_a_ball_lies_within_its_error(name, solver):
    found, truth = solve(BALLS[name], solver, level=0), solve(BALLS[name], "spectral", tolerance=1e-5)
    assert found.estimates.keys() == truth.estimates.keys()
    for result, estimate in truth.estimates.items():
        if estimate.value.size:
            assert_covers(found, result, estimate.value, 0.3)


@both
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_layered_complex_bar_is_exact(solver, dimension):
    cells = block(dimension, 2)
    middles = cells.vertices[cells.simplices].mean(axis=1)
    first, second, contacts = 2 + 1j, 0.5 + 0.1j, np.array([0.1 - 0.05j, 0.3])
    study = Study(
        cells,
        np.where(middles[:, 0] < 0.5, first, second),
        Electrodes(contact_impedance=contacts),
        Drive(protocol=Protocol.from_table(2, [[1, 2, 1, 2]])),
    )
    found = solve(study, solver, relative=1e-8)
    assert found.converged and not found.proved
    assert found["measurements"].value == pytest.approx([0.5 / first + 0.5 / second + contacts.sum()], rel=1e-9)


@both
@pytest.mark.parametrize("dimension", [2, 3])
def test_anisotropy_is_a_stretched_isotropic_body(solver, dimension):
    """x → S x turns the conductivity 1 into S Sᵀ / det S, and leaves perfect contacts as they are."""
    cells = block(dimension, 4)
    low = cells.vertices[cells.faces].mean(axis=1)[:, 1] < 0.5
    cells = replace(cells, faces=cells.faces[low == (cells.tags == 1)], tags=cells.tags[low == (cells.tags == 1)])
    stretch = np.eye(3)
    stretch[:2, :2] = [[1.5, 0.4], [-0.2, 0.8]]
    tensor = (stretch @ stretch.T / np.linalg.det(stretch))[:dimension, :dimension]
    plain = Study(cells, 1.0, Electrodes(), Drive(currents=np.array([[1.0, -1.0]])))
    stretched = replace(
        plain,
        body=replace(cells, vertices=cells.vertices @ stretch.T),
        conductivity=np.tile(tensor, (len(cells.simplices), 1, 1)),
    )
    first, second, isotropic = (
        solve(own, solver, level=0)["power"] for own in (plain, stretched, replace(stretched, conductivity=1.0))
    )
    assert second.value == pytest.approx(first.value, rel=1e-6)
    assert abs(isotropic.value - first.value) > first.error + isotropic.error


def point_measurements(study, green):
    places, (a, b, m, n) = study.electrodes.centres, study.drive.protocol.table.T - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        table = green(np.linalg.norm(places[:, None] - places, axis=2))
        return table[a, m] - table[b, m] - table[a, n] + table[b, n]


@both
def test_point_electrodes_on_a_disc(solver):
    tables = {"body": {"shape": "disc", "radius": 1, "conductivity": 2}, "electrodes": {"ring": 6, "model": "point"}}
    study = load_study(tables | {"drive": {"protocol": "adjacent", "measure_driven": True}})
    found, truth = solve(study, solver, relative=1e-4), point_measurements(study, lambda d: -np.log(d) / (2 * np.pi))
    assert found.converged and (np.isfinite(found["measurements"].value) == np.isfinite(truth)).all()
    assert_covers(found, "measurements", truth, 1e-4)


@pytest.mark.parametrize("solver", ["fem", pytest.param("mixed", marks=pytest.mark.slow)])
def test_point_electrodes_on_a_ball(solver):
    study = load_study(ball(electrodes={"ring": 5, "model": "point"}, drive={"protocol": "adjacent"}))
    truth = point_measurements(study, lambda d: (2 / d - np.log(d * (2 + d))) / (4 * np.pi))
    assert_covers(solve(study, solver, relative=1e-2), "measurements", truth, 1e-2)


@both
def test_a_flat_bound_is_proved_and_holds_against_the_fourier_series(solver):
    """In the gap model, the disc's resistances are a series in the electrodes' Fourier coefficients."""
    count, half, ratio, core = 6, 0.3, 0.2, 0.5
    tables = {
        "body": {"shape": "disc", "radius": 1, "conductivity": 1},
        "electrodes": {"ring": count, "width": 2 * half, "model": "gap"},
        "inclusions": [
            {"shape": "disc", "centre": [0, 0], "radius": core, "kind": "conductive", "conductivity": ratio}
        ],
        "drive": {"protocol": "adjacent"},
    }
    study, n = load_study(tables), np.arange(1, 200_000)
    image = (1 - ratio) / (1 + ratio) * core ** (2 * n)
    terms = (1 + image) / (1 - image) * np.sinc(n * half / np.pi) ** 2 / (np.pi * n)
    row = np.cos(np.outer(2 * np.pi * np.arange(count) / count, n)) @ terms
    voltages = study.currents @ row[(np.arange(count)[:, None] - np.arange(count)) % count]
    found = solve(study, solver, relative=1e-4)
    assert found.proved and found.converged
    assert_covers(found, "measurements", study.measurement_weights @ voltages.ravel(), 1e-4)


def test_the_mixed_elements_prove_a_driven_voltage_in_three_dimensions():
    study = load_study(ball(drive=CURRENTS))
    found = solve(study, "mixed", tolerance=3e-2)
    assert found.proved
    for name, truth in solve(study, "spectral", tolerance=1e-6).estimates.items():
        if truth.value.size:
            assert_covers(found, name, truth.value, 3e-2)


@both
def test_a_ground_vertex_and_an_inner_electrode(solver):
    cells = block(2, 4)
    edges = cells.facets[0]
    middle = edges[(cells.vertices[edges][..., 0] == 0.5).all(axis=1)]
    body = Cells(cells.vertices, cells.simplices, [*cells.faces, *middle], [*cells.tags, *[3] * len(middle)], ground=0)
    study = Study(body, 2.0, Electrodes(contact_impedance=0.1), Drive(currents=np.array([[1.0, 0, -1]])))
    assert solve(study, solver, tolerance=1e-6)["voltages"].value[0] == pytest.approx([0.1, -0.25, -0.35])


@both
def test_a_point_at_a_vertex_is_spread_without_changing_the_field(solver):
    """Current from corner to corner of a square: by symmetry, the other corners are at one potential. The potential
    near a corner is that of a quarter plane."""
    cells = block(2, 2)
    body = Cells(cells.vertices, cells.simplices, points=[0, 8, 2, 6, 1], point_tags=[1, 2, 3, 4, 5])
    near = np.array([[1e-3, 1e-3, 0], [1e-4, 0, 0], [0, 0, 0]])
    drive = Drive(protocol=Protocol.from_table(5, [[1, 2, 3, 4], [1, 2, 5, 3]]))
    found = solve(Study(body, 3.0, Electrodes(), drive), solver, tolerance=1e-4)
    # By images: a lattice of sources and sinks, whose rows each sum to a logarithm.
    rows = 2 * np.arange(-8, 9)

    def exact(y):
        def lattice(dx, dy):
            return np.log(np.cosh(np.pi * (dy - rows)) - np.cos(np.pi * dx)).sum() - np.pi * abs(dy - rows).sum()

        return (lattice(1, y - 1) - lattice(0, y) + np.pi * (1 - 2 * y) / 2) / (3 * np.pi)

    assert_covers(found, "measurements", np.array([0, exact(0.5) - exact(1)]), 1e-4)
    potentials = found.potential_at(near).value[0]
    assert potentials[1] - potentials[0] == pytest.approx(2 / (3 * np.pi) * np.log(10 * np.sqrt(2)), rel=1e-3)
    assert np.isnan(potentials[2])


def test_spread_points_in_three_dimensions_agree_with_plain_ones():
    cells = block(3, 2)
    vertices = [1, 4, 14, 26, 22]
    body = Cells(cells.vertices, cells.simplices, points=vertices, point_tags=[1, 2, 3, 4, 5])
    spread = Study(body, 2.0, Electrodes(), Drive(protocol=Protocol.pairs(5)))
    plain = replace(spread, electrodes=Electrodes(cells.vertices[vertices], point=True))
    first, second = (solve(own, "fem", tolerance=3e-2)["measurements"] for own in (spread, plain))
    assert (abs(first.value - second.value) <= first.error + second.error).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "option", "asked", "held"),
    [
        *((f"ball8{own}", "--tolerance", 3.3e-4, 1e-3) for own in BALL_CASES),
        ("disc16", "--relative", 1e-5, 1e-5),
        ("tank16_rods", "--relative", 1e-3, 1e-3),
        ("tank16_complex", "--relative", 1e-3, 1e-3),
    ],
)
def test_it_holds_the_independent_answers(shared_cases, tmp_path, case, option, asked, held):
    study = str(shared_cases / f"{case}.toml")
    assert main(["solve", study, "--solver", "fem", option, str(asked), "-o", str(tmp_path)]) == 0
    words = [shared_cases.parent / "check_case.py", study, tmp_path / "result.json", "--tolerance", str(held)]
    assert subprocess.run([sys.executable, *words]).returncode == 0
