"""The walks on ball8: against the plain scalar loop, against the strip scheme, and on two threads and two workers."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from bem_ball8 import CENTRES, RADIUS, true_error

import pimc
import validation

PLAIN_LOOP = Path(__file__).resolve().parents[2] / "shared" / "plain_walk.py"
REPEATS = 5


def ball8(contact_impedance=0.5):
    """With the formula as a study gives it, since evaluating that is part of the cost."""
    formula = validation.load_study("ball8").drive.voltage
    return pimc.Problem(pimc.Ball(1.0, CENTRES, RADIUS), 1.0, contact_impedance, voltage=formula)


def plain_loop(contact_impedance):
    """Paths a second, and variance × time. The loop is written for z = 0.5, in two places."""
    source = PLAIN_LOOP.read_text()
    if contact_impedance != 0.5:
        changes = {"np.sqrt(np.random.random())": f"np.random.random() ** {contact_impedance}"}
        for old, new in (changes | {"2 * (start": f"{1 / contact_impedance} * (start"}).items():
            if source.count(old) != 1:
                raise ValueError(f"{PLAIN_LOOP} no longer holds {old!r} once")
            source = source.replace(old, new)
    printed = subprocess.run([sys.executable, "-c", source], capture_output=True, text=True, check=True).stdout
    return [float(number) for number in re.findall(r"\d\.\d+e[+-]\d+", printed)]


def timed(problem, **options):
    pimc.solve(problem, **options | {"paths": 2, "tolerance": None})  # loading compiled code is not counted
    return pimc.solve(problem, **options)


def against_plain_loop(contact_impedance):
    rounds = []
    for seed in range(REPEATS):
        pace, cost = plain_loop(contact_impedance)
        ours = timed(ball8(contact_impedance), paths=2_000_000, threads=1, seed=seed)
        own_cost = ours.seconds * np.mean(ours["mean_current_density"].error ** 2)
        rounds.append([pace, ours.paths / ours.seconds / pace, cost / own_cost])
    return dict(zip(("plain_paths_per_second", "pace_ratio", "efficiency_ratio"), np.median(rounds, axis=0)))


def whole_paths():
    """One electrode alone has no hub, so that its paths are as long as the plain loop's."""
    alone = replace(ball8(), voltage=None, voltages=np.eye(8), electrodes=[0])
    ratios = [8e6 / timed(alone, paths=8_000_000, threads=1).seconds / plain_loop(0.5)[0] for _ in range(REPEATS)]
    return float(np.median(ratios))


def speed_up(seconds_on):
    """One core and two take turns, so that a drift in the machine's speed falls on both."""
    return float(np.median([seconds_on(1) / seconds_on(2) for _ in range(REPEATS)]))


def on_threads(count):
    return timed(ball8(), paths=8_000_000, threads=count).seconds


def on_workers(count):
    from distributed import Client

    with Client(n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        pimc.solve(ball8(), paths=1_000_000, executor=client)  # every worker loads the compiled code
        return timed(ball8(), paths=8_000_000, executor=client).seconds


def _point(solution):
    return {
        "seconds": solution.seconds,
        "stated_error": solution.relative_error,
        "true_error": true_error(solution["currents"].value),
        "converged": solution.converged,
    }


def measure():
    figures = {}
    if PLAIN_LOOP.exists():
        figures = {f"z={z}": against_plain_loop(z) for z in (0.5, 0.01)} | {"whole_paths_ratio": whole_paths()}
    figures["two_threads"] = speed_up(on_threads)
    figures["two_workers"] = speed_up(on_workers) if find_spec("distributed") else None
    figures["exact"] = [_point(timed(ball8(), tolerance=tolerance)) for tolerance in (1e-2, 3e-3, 1e-3, 3e-4)]
    figures["stars"] = [_point(timed(ball8(), tolerance=tolerance, scheme="stars")) for tolerance in (3e-2, 1e-2)]
    figures["strip"] = [_point(timed(ball8(), tolerance=tolerance, scheme="strip")) for tolerance in (4e-2, 1e-2)]
    figures["strip_ratio"] = figures["strip"][-1]["seconds"] / figures["exact"][0]["seconds"]
    return figures


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
