"""The spectral solver keeps to its time limit and reports, on a clock that the test moves."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from validation.solvers.spectral import clock
from validation.spectral import Problem, solve

RING = np.exp(2j * np.pi * np.arange(12) / 12)
PROBLEM = Problem(1.0, 1.0, np.c_[RING.real, RING.imag, np.zeros(12)], 0.02, 0.1, currents=np.eye(12)[:2] - 1 / 12)


def test_it_stops_within_an_order_with_the_last_estimate_and_is_never_long_silent(monkeypatch):
    ticks, said = itertools.count(), []
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: 0.01 * next(ticks)))
    full = solve(PROBLEM, tolerance=1e-8, progress=lambda _: said.append(0.01 * next(ticks)))
    assert np.diff([0, *said]).max() < clock.SILENCE + 0.1
    short = solve(PROBLEM, tolerance=1e-8, max_seconds=0.9 * full.seconds)
    assert short.seconds < 0.9 * full.seconds + 0.1 and not short.converged and "max_seconds" in short.notes[0]
    assert (abs(short["voltages"].value - full["voltages"].value) <= short["voltages"].error).all()


def test_a_dense_system_that_cannot_end_in_time_is_not_started(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    limit = clock.Clock(10)
    limit.strict = True
    limit.dense(2000, lambda: now.insert(0, 1.0))
    limit.tick(4000)
    with pytest.raises(clock.OutOfTime):
        limit.dense(4200, pytest.fail)


def test_the_potential_to_draw_is_that_of_its_pattern():
    solution, points = solve(PROBLEM, tolerance=1e-4), np.random.default_rng(0).uniform(-1, 1, (50, 3))
    largest = abs(solution["voltages"].value).max()
    assert solution.potential_to_draw(points, 1) == pytest.approx(
        solution.potential_at(points).value[1], abs=1e-7 * largest
    )
