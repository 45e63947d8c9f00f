"""Are the estimates and the verdicts honest on other bodies than the ball, for each measurement of a protocol?

python benchmarks/calibration_bodies.py [--studies 100] [--first 1000] [--truths FOLDER]

The truth is a finite element solution that is asked for a tenth of the error or less. It is kept in FOLDER.
"""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from calibration import Record, directions, log_uniform, share
from scipy.spatial import ConvexHull
from scipy.special import stdtrit

from validation import (
    Ball,
    Cylinder,
    Drive,
    Electrodes,
    Inclusion,
    InputError,
    Mesh,
    Protocol,
    Reference,
    Study,
    check,
    compare,
    solve,
)
from validation.model.accuracy import sizes_of
from validation.model.checks import require_solvable
from validation.model.geometry import closest, contains

SOLVERS = ("bem", "fem", "mixed")
BODIES = ("cylinder", "polyhedron", "ball with inclusions", "cylinder with an inclusion", "polyhedron with a dent")
TRUTH, TRUTH_CELLS, PATHS = 1e-3, 100_000, 4096


def polyhedron(random: np.random.Generator, size: float, dented: bool) -> Mesh:
    points = directions(random, random.integers(12, 60))
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    if dented:
        points[random.choice(len(points), 3, replace=False)] *= random.uniform(0.55, 0.8, (3, 1))
    return Mesh(size * points * random.uniform(0.6, 1.2, 3), triangles, np.zeros(len(triangles), int))


def drawn(random: np.random.Generator, kind: str) -> Study:
    size, conductivity, count = log_uniform(random, 0.05, 0.5), log_uniform(random, 0.05, 2), random.integers(5, 9)
    angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.15, 0.15, count) + random.uniform()) / count
    ring, sizes = size * np.c_[np.cos(angles), np.sin(angles), random.uniform(-0.15, 0.15, count)], {}
    sizes["radius"], middle = size * random.uniform(0.06, 0.2), np.zeros(3)
    if kind.startswith("cylinder"):
        body = Cylinder(size, size * random.uniform(0.5, 2))
        middle[2] = body.height / 2
        if random.uniform() < 0.6:
            ring[:, 2] = 0
            sizes = {"width": 2 * sizes["radius"], "height": body.height * random.choice([0.3, 0.6, 1])}
    else:
        body = Ball(size) if kind.startswith("ball") else polyhedron(random, size, "dent" in kind)
    inclusions = []
    for _ in range(random.integers(1, 3) if "inclusions" in kind else int("inclusion" in kind)):
        own = random.choice(["floating", "insulating", "conductive"])
        shape = Ball(
            size * random.uniform(0.12, 0.3), middle + size * random.uniform(0.2, 0.6) * directions(random, 1)[0]
        )
        contrast = conductivity * log_uniform(random, 0.05, 20) if own == "conductive" else None
        inclusions.append(Inclusion(shape, str(own), conductivity=contrast))
    model = random.choice(["complete", "shunt", "gap"], p=[0.8, 0.1, 0.1])
    impedances = log_uniform(random, 3e-3, 1) * log_uniform(random, 0.5, 2, count) * size / conductivity
    electrodes = Electrodes(
        closest(body, ring + middle), contact_impedance=impedances * (model == "complete"), gap=model == "gap", **sizes
    )
    skip = random.integers(1, 3)
    protocol = Protocol.pairs(
        count, skip, random.choice([1, skip]), amplitude=1e-3, measure_driven=random.uniform() < 0.2
    )
    if isinstance(body, Mesh) and not contains(body, middle[None])[0]:
        raise InputError("the hull has left its middle")
    return Study(body, conductivity, electrodes, Drive(protocol=protocol), tuple(inclusions), name=kind)


def random_study(seed: int) -> Study:
    """The first draw that is a valid study."""
    random = np.random.default_rng([seed, 2])
    while True:
        try:
            require_solvable(study := drawn(random, BODIES[seed % len(BODIES)]))
        except InputError:
            continue
        return study


def truth_of(seed: int, study: Study, folder: Path, threads: int | None) -> np.ndarray:
    """The measurements and their errors."""
    if not (path := folder / f"{seed}.npy").exists():
        found = solve(study, "fem", relative=TRUTH, max_cells=TRUTH_CELLS, threads=threads)["measurements"]
        folder.mkdir(parents=True, exist_ok=True)
        np.save(path, found[:2])
    return np.load(path)


def walked(seed: int, study: Study, right: np.ndarray, threads: int | None) -> Record:
    walks = solve(study, "pimc", paths=PATHS, seed=seed, threads=threads)
    value, error, bias = walks["measurements"]
    missed, interval = abs(value - right), stdtrit(walks.degrees_of_freedom, 0.975) * error
    return {"covered": (missed <= interval).tolist(), "covered with bias": (missed <= interval + bias).tolist()}


def trial(seed: int, folder: Path, threads: int | None = None) -> Record:
    study, random, start = random_study(seed), np.random.default_rng([seed, 3]), time.process_time()
    (right, doubt), relative = truth_of(seed, study, folder, threads), float(random.choice([1e-2, 3e-2]))
    names = SOLVERS if seed % 3 == 0 else SOLVERS[:2]  # the mixed elements cost more than the other two together
    found = {name: solve(study, name, relative=relative, threads=threads) for name in names}
    record: Record = {"seed": seed, "kind": study.name, "run": compare(study, [found["bem"], found["fem"]]).verdict}
    for name, own in found.items():
        missed, stated = abs(own["measurements"].value - right), own["measurements"].error
        record[f"{name} covers"] = (missed <= stated + doubt).tolist()
        record[f"{name} covers alone"] = (missed <= stated).tolist()
        record[f"{name} over"] = (stated / np.maximum(missed, 1e-12 * stated)).tolist()
        record[f"{name} over truth"] = (stated / doubt).tolist()
    # A right answer errs by up to half of what is allowed, and a wrong one by twice that in one value.
    allowed, wrong = 4 * relative * sizes_of(right), right.copy()
    index = random.integers(len(right))
    wrong[index] += 2 * allowed[index] * random.choice([-1, 1])
    near = right + 0.5 * allowed * random.uniform(-1, 1, len(right))
    reference = Reference(study, solution=found["bem"], witness=replace(found["fem"]), max_seconds=1e-3)
    for key, values in (("check right", near), ("check wrong", wrong)):
        record[key] = check(study, values, relative=4 * relative, reference=reference).verdict
    return record | walked(seed, study, right, threads) | {"seconds": time.process_time() - start}


def summary(records: list[Record]) -> tuple[str, bool]:
    """The table, and whether every target is met."""
    rows = []
    for key, text in (
        ("run", "run: right answers"),
        ("check right", "check: right answers"),
        ("check wrong", "check: wrong answers"),
    ):
        found = [own[key] for own in records]
        rates = {word: found.count(word) / len(found) for word in ("disagree", "inconclusive")}
        met = (
            rates["disagree"] >= 0.95 if "wrong" in key else rates["disagree"] <= 0.01 and rates["inconclusive"] <= 0.05
        )
        rows.append((text, ", ".join(f"{found.count(word)} {word}" for word in sorted(set(found))), met))
    for name in SOLVERS:
        if not (solved := [own for own in records if f"{name} covers" in own]):
            continue
        (mean, error, count), alone = share(solved, f"{name} covers"), share(solved, f"{name} covers alone")[0]
        over, finer = (
            np.median(np.concatenate([own[f"{name} {key}"] for own in solved])) for key in ("over", "over truth")
        )
        rows.append(
            (
                f"{name}: errors that the estimate covers",
                f"{100 * mean:.2f} ± {100 * error:.2f} % of {count}",
                mean >= 0.99,
            )
        )
        rows.append(("  with no allowance for the truth's own error", f"{100 * alone:.2f} %", True))
        rows.append(("  median of the estimate over the error, and over the truth's", f"{over:.1f}, {finer:.1f}", True))
    for key, text in (("covered", "walks: 95 % intervals that cover"), ("covered with bias", "  with the stated bias")):
        mean, error, count = share(records, key)
        rows.append((text, f"{100 * mean:.1f} ± {100 * error:.1f} % of {count}", mean >= 0.93 or "bias" not in key))
    rows.append(
        ("studies, and processor time", f"{len(records)}, {sum(own['seconds'] for own in records):.0f} s", True)
    )
    return "\n".join(f"{text:66}{figure}{'' if met else '   MISSED'}" for text, figure, met in rows), all(
        row[2] for row in rows
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--first", type=int, default=1000, help="the first study's seed")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--truths", type=Path, default=Path("out/bench/truths"))
    arguments, records = parser.parse_args(), []
    for seed in range(arguments.first, arguments.first + arguments.studies):
        records.append(own := trial(seed, arguments.truths, arguments.threads))
        missed = {name: own[f"{name} covers alone"].count(False) for name in SOLVERS if f"{name} covers" in own}
        print(f"study {seed}, {own['kind']}: {own['run']}, {own['seconds']:.0f} s, uncovered {missed}", file=sys.stderr)
    table, met = summary(records)
    print(table)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
