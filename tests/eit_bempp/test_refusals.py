"""Bad input is refused by name, and no tolerance is missed silently."""

import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from bem_shapes import THREE, blocks, box

from eit_bempp import (
    Ball,
    Cylinder,
    Electrodes,
    Inclusion,
    InputError,
    MeshBody,
    OutOfTime,
    Problem,
    cost,
    expected_seconds,
    pacing,
    solve,
    solver,
)

PAIR = [[1, -1, 0]]
CLOSE = Electrodes([[1, 0, 0.5], [1, 0.1, 0.5]], 0.2)


def posed(*inclusions, **options):
    return Problem(THREE, 1.0, 0.1, inclusions=inclusions, **{"currents": PAIR} | options)


def ball(radius, x=0.0, kind="floating"):
    return Inclusion(Ball(radius, centre=(x, 0, 0)), kind)


def cube(side, corner):
    return Inclusion(MeshBody(blocks([[[1]]], [side] * 3, corner)), "floating")


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Ball(-1.0), "radius must be positive"),
        (lambda: Ball(1.0, CLOSE), "1 and 2 overlap"),
        (lambda: Cylinder(1.0, 1.0, CLOSE).facets, "1 and 2 overlap"),
        (lambda: MeshBody(blocks([[[1]]]), CLOSE).facets, "1 and 2 overlap"),
        (lambda: MeshBody(box(), Electrodes([1, 0.5, 1], width=0.1, height=2.9)).facets, "wraps"),
        (lambda: MeshBody(replace(box(), triangles=box().triangles[:, ::-1])), "outward normals"),
        (lambda: MeshBody(box().subset(np.arange(11))), "closed surface"),
        (lambda: MeshBody(replace(box(), tags=2 * box().tags)), "Renumber"),
        (lambda: Electrodes([[0, 0, np.nan]], 0.1), "finite"),
        (lambda: Electrodes([[0, 0, 1]], [0.1, 0.2]), "one positive number"),
        (lambda: Problem(THREE, 0.0, currents=PAIR), "conductivity"),
        (lambda: Problem(THREE, 1.0, -1.0, currents=PAIR), "contact impedance"),
        (lambda: Problem(THREE, 1.0), "Give one of"),
        (lambda: posed(currents=[[1, -0.5, 0]]), "sum to 0.5 A"),
        (lambda: posed(currents=[[1, -1]]), "3 finite numbers"),
        (lambda: posed(currents=[[1, -1, 0], [1]]), "3 finite numbers"),
        (lambda: posed(currents=None, voltages=PAIR, gap=True), "gap model"),
        (lambda: posed(measurements=np.ones((2, 5))), "3 columns"),
        (lambda: posed(probes=[[0, 0, 1.1]]), "Probe 1 lies outside"),
        (lambda: posed(probes=[[0, 0]]), "rows of three"),
        (lambda: posed(ball(0.3, kind="insulating"), probes=[[0, 0, 0.1]]), "inside insulating"),
        (lambda: posed(ball(0.3, 0.701)), "the wall"),
        (lambda: posed(ball(0.3, 3.0)), "outside the body"),
        (lambda: posed(ball(0.3, -0.29), ball(0.3, 0.3)), "touches inclusion 1"),
        (lambda: posed(ball(0.5), ball(0.2)), "not conductive"),
        (lambda: posed(cube(0.6, (0, 0, 0))), "the wall"),
        (lambda: posed(cube(0.3, (0, 0, 0)), cube(0.3, (0.1, 0.1, 0.1))), "touches inclusion 1"),
        (lambda: Inclusion(Ball(0.1), "conductive"), "needs a positive"),
        (lambda: Inclusion(Ball(0.1), "fixed", potential=np.nan), "finite"),
        (lambda: solve(Problem(Ball(1.0), 1.0, flux=lambda p: 1 + 0 * p[:, 0])), r"sum to 12\.5"),
        (lambda: solve(Problem(Ball(1.0), 1.0, flux=lambda p: 0.005 + p[:, 0])), r"sum to 0\.06"),
        (lambda: solve(posed(currents=None, voltage=lambda p: np.nan * p[:, 0])), "not finite"),
        (lambda: solve(posed(), tolerance=0), "tolerance"),
        (lambda: solve(posed(), assembler="quick"), "one of auto"),
    ],
)
def test_bad_input_names_its_cause(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.mark.parametrize("limit", [{"max_triangles": 1500}, {"max_seconds": 1e-3}])
def test_a_tolerance_out_of_reach_is_reported(limit):
    solution = solve(posed(), tolerance=1e-7, **limit)
    assert not solution.converged
    assert next(iter(limit)) in solution.notes[0]
    assert 1e-7 < solution.relative_error < 1e-2


def test_a_mesh_that_cannot_fit_is_refused_before_it_is_assembled(monkeypatch):
    monkeypatch.setattr(cost, "available_bytes", lambda: 1e5)
    with pytest.raises(InputError, match="GB are free"):
        solve(Problem(MeshBody(box()), 1.0, currents=[[1, -1]]))


def test_an_interruption_keeps_the_meshes_that_are_done():
    def progress(line):
        if line.startswith("level 1"):
            raise KeyboardInterrupt

    solution = solve(posed(), tolerance=1e-7, progress=progress)
    assert (len(solution.levels), solution.notes, solution.converged) == (2, ["interrupted"], False)


def test_importing_prints_nothing_and_keeps_the_warning_filters():
    script = (
        "import warnings, numba, scipy.sparse.linalg, scipy.spatial; before = warnings.filters[:]\n"
        "import eit_bempp; assert warnings.filters == before"
    )
    done = subprocess.run([sys.executable, "-W", "error", "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves by ``step`` seconds each time that it is read."""
    clock = SimpleNamespace(now=0.0, step=0.0)

    def read():
        clock.now += clock.step
        return clock.now

    monkeypatch.setattr(pacing, "time", SimpleNamespace(perf_counter=read))
    monkeypatch.setattr(solver, "BRIEF", 0.0)
    return clock


@pytest.mark.parametrize("stage", ["meshing", "assembling"])
def test_long_work_reports_and_is_given_up_at_the_deadline(clock, monkeypatch, stage):
    """The first mesh takes no time, and the clock starts with this stage of the second."""
    lines, solve_level = [], solver.solve_level

    def progress(line):
        lines.append(line)
        clock.step = clock.step or float(stage == "meshing")

    def slowly(*arguments):
        clock.step = float(bool(lines))
        return solve_level(*arguments)

    monkeypatch.setattr(solver, "solve_level", slowly)
    solution = solve(posed(), max_seconds=10, progress=progress)
    assert len(solution.levels) == 1 and not solution.converged and "no error estimate" in solution.notes[0]
    assert np.isinf(solution["voltages"].error).all()
    assert stage in lines[1] and clock.now < 1.3 * 10 + 5


def test_a_deadline_before_the_first_mesh_is_an_error(clock):
    clock.step = 1.0
    with pytest.raises(OutOfTime, match="Allow more time"):
        solve(posed(), max_seconds=1)


def test_a_level_out_of_reach_is_refused_before_it_is_meshed():
    with pytest.raises(InputError, match="GB are free"):
        solve(posed(), level=40)
    with pytest.raises(InputError, match="Choose a lower one"):
        posed().surfaces(40)
    seconds = [expected_seconds(posed(), tolerance=own) for own in (1e-3, 1e-5, 1e-12)]
    assert 0 < seconds[0] < seconds[1] < seconds[2] == np.inf
