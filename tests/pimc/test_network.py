"""The network of many hubs: small differences, honest errors, and the same bits however it is run."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from walk_cases import CURRENTS, PROBES, assert_matches, bowl, inflow, layered, same_bits

import pimc
from pimc.numerics.dense import Cholesky, product
from pimc.schemes.protocol import Variant
from pimc.schemes.records import PATH, WEIGHT
from pimc.schemes.stars import scheme
from pimc.schemes.stars.hubs import CORE

DIFFERENCES = np.kron(np.eye(2), [[1, -1, 0], [0, 1, -1]])
MODELS = {
    "measurements": {"currents": CURRENTS, "measurements": DIFFERENCES},
    "formula, flux and a fixed core": {"voltage": bowl, "flux": inflow, "layers": [(1.0, "fixed", 0.7)]},
    "gap": {"gap": True, "currents": CURRENTS, "layers": [(1.0, "floating")]},
}


def ring(count=8):
    """A shallow tank under the adjacent protocol, with the measurement opposite each driven pair."""
    turns = 2 * np.pi * np.arange(count) / count
    tank = pimc.Cylinder(1.0, 0.5, np.c_[np.cos(turns), np.sin(turns), 0.25 + 0 * turns], 0.1)
    pairs = np.eye(count) - np.roll(np.eye(count), 1, axis=1)
    weights = np.eye(count)[:, :, None] * np.roll(pairs, count // 2, axis=1)
    return pimc.Problem(tank, 1.0, 0.2, currents=pairs, measurements=weights.reshape(count, -1))


@pytest.mark.parametrize("name", MODELS)
def test_every_result_matches_the_spectral_solution(name):
    problem, answer = layered(probes=PROBES, **MODELS[name])
    assert_matches(pimc.solve(problem, paths=2000, scheme="network"), answer, 0.15)


def test_a_small_measurement_takes_far_fewer_steps_than_among_few_hubs():
    many, few = (pimc.solve(ring(), paths=1500, scheme=name) for name in ("auto", "stars"))
    assert many.scheme == "network"
    (value, error, _), (other, its_error, _) = many["measurements"], few["measurements"]
    assert (abs(value - other) < 4.5 * np.hypot(error, its_error)).all()
    assert 5 * many.steps * np.mean(error**2) < few.steps * np.mean(its_error**2)


def test_hubs_spoilt_on_purpose_give_the_same_answer_within_wider_errors(monkeypatch):
    """The hubs are all that the scheme guesses. Here half of the body has none, and the rest are shrunk at random."""
    problem, answer = layered(0.05, currents=CURRENTS, measurements=DIFFERENCES)
    good, packed = pimc.solve(problem, paths=2000, scheme="network"), scheme.many_hubs

    def spoilt(*arguments):
        hubs = packed(*arguments)
        hubs[:, 3] *= np.random.default_rng(0).uniform(0.2, 1, len(hubs))
        return hubs[hubs[:, 1] > 0]

    monkeypatch.setattr(scheme, "many_hubs", spoilt)
    bad = pimc.solve(problem, paths=2000, scheme="network")
    assert_matches(bad, answer, 0.1, ["measurements"])
    assert bad["measurements"].error.mean() > good["measurements"].error.mean()


def test_no_hub_reaches_a_wall_or_the_core_of_another():
    hubs = scheme.HubNetwork(problem := ring()).hubs
    centres, radii = hubs[:, :3], hubs[:, 3]
    assert len(hubs) > 300
    assert (problem.body.beyond(centres) < -radii).all()
    assert (
        np.linalg.norm(centres[:, None] - centres, axis=2) + np.eye(len(hubs)) > radii[:, None] + CORE * radii
    ).all()


def test_a_seed_gives_the_same_bits_on_any_threads_and_after_a_resume(tmp_path):
    problem, file = layered(currents=CURRENTS, measurements=DIFFERENCES)[0], tmp_path / "walks.npz"
    options = {"scheme": "network", "tolerance": 0.04}
    alone = pimc.solve(problem, threads=1, **options)
    with ThreadPoolExecutor(2) as executor:
        cut = pimc.solve(problem, executor=executor, max_seconds=1e-3, checkpoint=file, **options)
    assert cut.paths < alone.paths
    assert same_bits(alone, pimc.solve(problem, threads=3, checkpoint=file, resume=True, **options))
    assert same_bits(alone, pimc.merge(problem, [file]))


def test_weighted_probes_allow_for_what_the_probes_share():
    problem, _ = layered(currents=CURRENTS, probes=[[0, 0.1, 1.5], [0, 0, 1.5]])
    solution = pimc.solve(replace(problem, probe_weights=[[1, 0], [1, -1], [1, 1]]), paths=2000, scheme="network")
    (value, error, _), probes = solution["weighted_probes"], solution["probes"]
    assert value == pytest.approx(probes.value @ [[1, 1, 1], [0, -1, 1]])
    assert error[:, 0] == pytest.approx(probes.error[:, 0])
    assert (error[:, 1:] ** 2).sum(axis=1) == pytest.approx(2 * (probes.error**2).sum(axis=1))


def test_the_dense_algebra_matches_numpy():
    random = np.random.default_rng(0)
    left, sides = random.normal(size=(39, 70)), random.normal(size=(39, 5))
    assert product(left, left.T) == pytest.approx(left @ left.T)
    assert Cholesky(left @ left.T).solved(sides) == pytest.approx(np.linalg.solve(left @ left.T, sides))


@pytest.mark.slow
@pytest.mark.parametrize("paths", [300, 3000])
def test_standard_errors_match_the_scatter_between_seeds(paths):
    problem, answer = layered(0.1, currents=CURRENTS, probes=PROBES[1:3], measurements=DIFFERENCES)
    runs = [pimc.solve(problem, paths=paths, seed=seed, scheme="network") for seed in range(60)]
    for name in ("voltages", "measurements", "probes", "power", "conductance"):
        scores = np.array([(run[name].value - answer[name].value) / run[name].error for run in runs])
        # Sixty runs give a spread to within 9 %, and a mean to within 0.13.
        assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.3, name
        assert abs(scores.mean(axis=0)).max() < 0.55, name


def test_a_path_is_the_same_whichever_others_share_the_lanes():
    """Good contacts, so that paths split, and their halves wait while the lanes are refilled."""
    walker = scheme.HubNetwork(replace(ring(), contact_impedance=0.002))

    def walked(first, count):
        starts, events = np.zeros((4, count)), np.zeros((6, 200_000))
        used, _ = walker.walk(Variant(0.25), 0, np.uint64(7), first, starts, events, np.zeros(1, np.int64))
        return starts, events[:, :used]

    starts, events = walked(0, 300)
    assert events[WEIGHT].min() > 0
    for path in range(0, 300, 7):
        start, alone = walked(path, 1)
        assert np.allclose(start[:, 0], starts[:, path], rtol=1e-12)
        assert np.allclose(alone[:PATH], events[:PATH, events[PATH] == path], rtol=1e-6, atol=1e-9)
