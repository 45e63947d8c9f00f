"""Error bars, stopping, and the same bits however a run is spread, cut or resumed."""

import signal
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from bem_shapes import box
from walk_cases import BALL, CURRENTS, PROBES, SIGMA, bowl, layered, mesh_of, same_bits

import pimc

PLAIN = pimc.Problem(BALL, SIGMA, 0.1, currents=CURRENTS, probes=PROBES)


@pytest.mark.parametrize(
    ("impedance", "scheme", "paths"),
    [(0.1, "exact", 3000), (0.004, "exact", 6000), pytest.param(0.3, "stars", 400, marks=pytest.mark.slow)],
)
def test_standard_errors_match_the_scatter_between_seeds(impedance, scheme, paths):
    differences = np.kron(np.eye(2), [[1, -1, 0], [0, 1, -1]])
    problem, answer = layered(impedance, currents=CURRENTS, probes=PROBES[1:3], measurements=differences)
    runs = [pimc.solve(problem, paths=paths, seed=seed, scheme=scheme) for seed in range(60)]
    for name in ("voltages", "measurements", "probes", "power", "conductance"):
        scores = np.array([(run[name].value - answer[name].value) / run[name].error for run in runs])
        # Sixty runs give a spread to within 9 %, and a mean to within 0.13.
        assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.3, name
        assert abs(scores.mean(axis=0)).max() < 0.55, name


@pytest.mark.parametrize(
    "options", [{"tolerance": 4e-3}, {"scheme": "stars", "tolerance": 0.1}, {"scheme": "strip", "paths": 70}]
)
def test_a_seed_gives_the_same_bits_on_any_threads(options):
    alone = pimc.solve(PLAIN, threads=1, **options)
    with ThreadPoolExecutor(2) as executor:
        assert same_bits(alone, pimc.solve(PLAIN, executor=executor, **options))
    assert same_bits(alone, pimc.solve(PLAIN, threads=3, **options))
    assert not same_bits(alone, pimc.solve(PLAIN, seed=1, **options))


def test_it_runs_exactly_the_paths_asked_for():
    solution = pimc.solve(PLAIN, paths=1001)
    assert (solution.paths, solution.converged, solution.degrees_of_freedom) == (8 * 1001, True, 63)


def test_it_meets_a_tolerance_or_says_that_it_did_not():
    met = pimc.solve(PLAIN, tolerance=1e-2)
    assert met.converged
    assert 0.5e-2 < 2 * met["voltages"].error.max() / abs(met["voltages"].value).max() <= 1e-2
    for limit in ({"paths": 500}, {"max_seconds": 0.2}):
        missed = pimc.solve(PLAIN, tolerance=1e-6, **limit)
        assert not missed.converged
        assert "stopped at" in missed.notes[-1]


def test_a_relative_goal_holds_each_value_to_its_own_size():
    problem = pimc.Problem(
        BALL, SIGMA, 0.1, currents=[[1, -1, 0]], measurements=[[1, -1, 0], [1, 0.6, -1.6], [0, 0, 0]]
    )

    def errors(**goal):
        solution = pimc.solve(problem, **goal)
        assert solution.converged
        value, error, _ = solution["measurements"]
        return 2 * error.max() / abs(value).max(), (2 * error[:2] / abs(value[:2])).max()

    assert errors(tolerance=0.02)[1] > 0.02 >= errors(relative=0.02)[1]
    assert errors(relative=0.2)[0] > 0.01  # the default tolerance does not apply beside it
    assert errors(relative=0.2, tolerance=0.01)[0] <= 0.01
    assert errors(relative=0.02, tolerance=0.2)[1] <= 0.02
    with pytest.raises(pimc.InputError, match="positive relative"):
        pimc.solve(problem, relative=0)


def test_too_few_paths_are_not_trusted():
    solution = pimc.solve(PLAIN, paths=3)
    assert not solution.trusted
    assert solution.relative_error > 0.3


def test_a_drive_that_moves_no_current_ends_at_once():
    solution = pimc.solve(
        pimc.Problem(BALL, SIGMA, 0.1, voltages=[[2, 2, 2]], probes=PROBES), tolerance=1e-3, paths=10**5
    )
    assert solution.converged
    assert solution["probes"].value == pytest.approx(2)


def test_a_lone_terminal_ends_at_once():
    lone = pimc.Problem(pimc.Ball(1.0, [[0, 0, 1]], 0.3), 1.0, 0.5, voltage=lambda p: p[:, 0])
    held = pimc.Problem(pimc.Ball(1.0), 1.0, inclusions=[pimc.Inclusion(pimc.Ball(0.3), "fixed", potential=2.0)])
    for problem, name in ((lone, "currents"), (held, "power")):
        solution = pimc.solve(problem, tolerance=1e-2, paths=10**5)
        assert solution.converged
        assert solution[name].value == pytest.approx(0, abs=1e-9)


def test_a_checkpoint_knows_its_formula_and_its_hubs_but_forgives_rounding(tmp_path):
    def problem(length=2.0, top=1.0):
        return pimc.Problem(
            mesh_of(box((length, 1, 0.5))), 1.0, 0.1, voltages=[[1, 0]], flux=lambda p: top * (p[:, 2] > 0.49)
        )

    files = [tmp_path / f"{seed}.npz" for seed in range(4)]
    for seed, file in enumerate(files):
        pimc.solve(problem(2 + seed * 5e-16), paths=64, seed=seed, checkpoint=file)
    assert pimc.merge(problem(), files).paths == 4 * pimc.merge(problem(), files[:1]).paths
    with pytest.raises(pimc.InputError, match="another problem"):
        pimc.solve(problem(top=5.0), paths=64, checkpoint=files[0], resume=True)


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        pimc.solve(pimc.Problem(BALL, SIGMA, 0.1, voltage=bowl), paths=paths, threads=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(50_000) * 1.5 > peak(1_000_000)


class _Interrupting(ThreadPoolExecutor):
    """Presses Ctrl-C at a given task."""

    def __init__(self, task):
        super().__init__(2)
        self.left = task

    def submit(self, *arguments):
        self.left -= 1
        if not self.left:
            signal.raise_signal(signal.SIGINT)
        return super().submit(*arguments)


def test_an_interrupted_run_keeps_its_paths_and_resumes_to_the_same_bits(tmp_path):
    options = {"tolerance": 3e-3, "checkpoint": tmp_path / "walks.npz"}
    with _Interrupting(5) as executor:
        cut = pimc.solve(PLAIN, executor=executor, **options)
    whole = pimc.solve(PLAIN, tolerance=3e-3)
    assert cut.interrupted
    assert not cut.converged
    assert 0 < cut.paths < whole.paths
    assert same_bits(whole, pimc.solve(PLAIN, resume=True, **options))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_merged_runs_pool_their_paths(tmp_path):
    files = [tmp_path / f"{seed}.npz" for seed in range(4)]
    runs = [pimc.solve(PLAIN, paths=5000, seed=seed, checkpoint=file) for seed, file in enumerate(files)]
    pooled = pimc.merge(PLAIN, files)
    assert pooled.paths == 4 * runs[0].paths
    assert pooled["voltages"].error.mean() == pytest.approx(runs[0]["voltages"].error.mean() / 2, rel=0.3)
    assert pooled["voltages"].value == pytest.approx(np.mean([run["voltages"].value for run in runs], axis=0), abs=1e-3)
    with pytest.raises(pimc.InputError, match="same seed"):
        pimc.merge(PLAIN, files[:1] * 2)
    with pytest.raises(pimc.InputError, match="another problem"):
        pimc.merge(replace(PLAIN, conductivity=1.0), files)
    with pytest.raises(pimc.InputError, match="another seed"):
        pimc.solve(PLAIN, paths=5000, seed=9, checkpoint=files[0], resume=True)


def test_a_checkpoint_that_cannot_be_written_or_read_is_reported(tmp_path):
    assert "could not be written" in pimc.solve(PLAIN, paths=500, checkpoint=tmp_path / "absent" / "a.npz").notes[0]
    (tmp_path / "torn.npz").write_bytes(b"PK\x03\x04")
    np.savez(tmp_path / "newer.npz", format=99)
    for name, message in (("torn.npz", "not a checkpoint"), ("newer.npz", "format 99")):
        with pytest.raises(pimc.InputError, match=message):
            pimc.merge(PLAIN, [tmp_path / name])
