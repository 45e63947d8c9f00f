"""Are the error bars and the verdicts honest? Random studies, each held against its spectral answer.

python benchmarks/calibration.py [--studies 200] [--first 0] [--output FILE.jsonl]
"""

import argparse
import json
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from validation import Reference, Solution, Study, StudyWarning, check, compare, load_study, solve
from validation.analysis.checking.candidate import Candidate
from validation.analysis.checking.judgement import Judgement

INCLUSIONS = (None, "fixed", None, "floating", None, "insulating", None, "conductive")
Record = dict[str, Any]


def log_uniform(random: np.random.Generator, low: float, high: float, count: int | None = None) -> Any:
    return np.exp(random.uniform(np.log(low), np.log(high), count))


def directions(random: np.random.Generator, count: int) -> np.ndarray:
    points = random.standard_normal((count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def layout(random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Centres and radii on the unit ball, with gaps of at least a quarter of the two radii together."""
    while True:
        centres, radii = directions(random, count), log_uniform(random, 0.1, 0.5, count)
        apart = np.linalg.norm(centres[:, None] - centres, axis=2) + 9 * np.eye(count)
        if (apart > 1.25 * (radii + radii[:, None])).all():
            return centres, radii


def random_study(seed: int) -> Study:
    random, kind = np.random.default_rng([seed, 0]), INCLUSIONS[seed % len(INCLUSIONS)]
    unit, metres = [("m", 1.0), ("cm", 1e-2), ("mm", 1e-3)][random.integers(3)]
    size, conductivity, count = log_uniform(random, 0.03, 1.0), log_uniform(random, 0.02, 5), int(random.integers(2, 7))
    radius, (centres, radii) = size / metres, layout(random, count)
    drive = random.choice(["voltage", "voltages", "currents", "protocol", "flux"], p=[0.2, 0.25, 0.3, 0.15, 0.1])
    drive = "currents" if drive == "protocol" and count < 4 else drive
    model = random.choice(["complete", "small", "shunt", "gap"], p=[0.5, 0.25, 0.15, 0.1])
    electrodes: Record = {"centres": (radius * centres).tolist(), "radius": (radius * radii).tolist()}
    if model == "shunt" or (model == "gap" and drive in ("currents", "protocol")):
        electrodes["model"] = str(model)
    else:
        widths = log_uniform(random, *((1e-4, 1e-2) if model == "small" else (1e-2, 3.0))) * log_uniform(
            random, 0.5, 2, count
        )
        electrodes["contact_impedance"] = (widths * size / conductivity).tolist()
    rows, (a, b, c) = random.standard_normal((random.integers(1, 4), count)), random.standard_normal(3)
    formula = f"({a:.3f}*x + {b:.3f}*z)/{radius:.6g} + {c:.3f}*cos(3*y/{radius:.6g})"
    drives = {
        "voltage": {"voltage": formula},
        "voltages": {"voltages": rows.tolist()},
        "currents": {"currents": (1e-3 * (rows - rows.mean(axis=1, keepdims=True))).tolist()},
        "protocol": {"protocol": "adjacent", "amplitude": 1e-3},
        "flux": {"voltages": rows.tolist(), "flux": f"{0.1 * conductivity / size:.6g}*({formula})"},
    }
    core = random.uniform(0.2, 0.7)
    inclusion: Record = {"shape": "ball", "centre": [0, 0, 0], "radius": core * radius, "kind": kind}
    if kind == "fixed":
        inclusion["potential"] = random.uniform(-0.5, 0.5) * (drive not in ("currents", "protocol"))
    if kind == "conductive":
        inclusion["conductivity"] = conductivity * log_uniform(random, 0.05, 20)
    depths = [1.0, random.uniform(core + 0.05, 0.98)]
    tables = {
        "length_unit": unit,
        "body": {"shape": "ball", "radius": radius, "conductivity": conductivity},
        "electrodes": electrodes,
        "inclusions": [inclusion] if kind else [],
        "drive": drives[drive],
        "probes": {"points": (radius * np.c_[depths] * directions(random, 2)).tolist()},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)
        return load_study(tables)


def joined(study: Study, solution: Solution, part: str) -> np.ndarray:
    return np.concatenate([getattr(solution[name], part).ravel() for name in (study.asked, "probes")])


def planted(study: Study, solution: Solution, error: np.ndarray) -> Solution:
    own = solution[study.asked]
    return replace(solution, estimates={**solution.estimates, study.asked: own._replace(value=own.value + error)})


def verdicts(study: Study, truth: Solution, elements: Solution, walks: Solution, random: np.random.Generator) -> Record:
    """Those of ``run`` and of ``check``, on a right answer and on one with an error of twice the resolution."""
    right, name = truth[study.asked].value, study.asked
    bump = np.zeros(right.shape)
    bump.flat[random.integers(bump.size)] = random.choice([-1, 1]) * abs(right).max()
    comparison = compare(study, [elements, walks])
    wrong = "no resolution"  # where the walks have no error bars that they trust
    if np.isfinite(comparison.resolution):
        wrong = compare(study, [planted(study, elements, 2 * comparison.resolution * bump), walks]).verdict

    # The spectral solver would be check's own reference here. The boundary elements, as on any other body, are harder.
    tolerance = 4 * elements.settings["tolerance"]
    scatter = random.uniform(-1, 1, right.shape)
    if name == "voltages" and not study.grounded:
        scatter, bump = (own - own.mean(axis=1, keepdims=True) for own in (scatter, bump))
    scatter, bump = (own * abs(right).max() / abs(own).max() for own in (scatter, bump))
    scale = abs(elements[name].value).max()
    near = Judgement(study, Candidate("", name, right + 0.95 * tolerance * scatter), elements[name], scale, tolerance)
    far = replace(near, candidate=Candidate("", name, right + 2 * near.resolution * bump))
    whole = check(
        study,
        elements,
        tolerance=elements.settings["tolerance"],
        reference=Reference(study, solution=truth, witness=walks, max_seconds=1e-3),
    )
    return {
        "run right": comparison.verdict,
        "run wrong": wrong,
        "check right": near.verdict,
        "check wrong": far.verdict,
        "check elements": whole.verdict,
    }


def trial(seed: int, threads: int | None = None) -> Record:
    study, random, start = random_study(seed), np.random.default_rng([seed, 1]), time.process_time()
    truth = solve(study, "spectral", tolerance=3e-7)
    elements = solve(study, "bem", tolerance=random.choice([1e-2, 3e-3]), max_triangles=12_000, threads=threads)
    walks = solve(study, "pimc", tolerance=random.choice([1e-2, 3e-2]), paths=2**14, seed=seed, threads=threads)
    right, doubt = joined(study, truth, "value"), joined(study, truth, "error")
    noise, bias = joined(study, walks, "error"), joined(study, walks, "bias")
    walked = np.maximum(abs(joined(study, walks, "value") - right) - doubt, 0)
    interval = stdtrit(min(walks.degrees_of_freedom or np.inf, 1e9), 0.975) * noise
    missed, stated = abs(joined(study, elements, "value") - right), joined(study, elements, "error")
    # A probe on a shunt electrode has its voltage exactly, and so no interval to speak of.
    random_values = (noise > 0) | (walked > 0)
    return verdicts(study, truth, elements, walks, random) | {
        "seed": seed,
        "scheme": walks.details["scheme"],
        "spectral error": truth.relative_error,
        "covered with bias": (walked <= interval + bias)[random_values].tolist(),
        "covered": (walked <= interval)[random_values].tolist(),
        "bounded": (missed <= stated + doubt).tolist(),
        "overestimates": (stated / np.maximum(missed, doubt)).tolist(),
        "asked values": truth[study.asked].value.size,
        "seconds": [
            round(own, 2) for own in (truth.seconds, elements.seconds, walks.seconds, time.process_time() - start)
        ],
    }


def share(records: list[Record], key: str) -> tuple[float, float, int]:
    """The share of true values, its standard error with each study as one cluster, and the number of values."""
    hits, counts = np.array([[sum(own[key]), len(own[key])] for own in records]).reshape(-1, 2).T
    mean = hits.sum() / max(counts.sum(), 1)
    return mean, np.linalg.norm(hits - mean * counts) / max(counts.sum(), 1), counts.sum()


def summary(records: list[Record]) -> tuple[str, bool]:
    """The table, and whether every target is met."""
    rows = []

    def verdict_row(text: str, key: str, low: float, high: float) -> None:
        found = [own[key] for own in records]
        counts = ", ".join(f"{found.count(word)} {word}" for word in sorted(set(found)))
        rate = found.count("disagree") / max(len(found) - found.count("no resolution"), 1)
        rows.append((text, f"{100 * rate:.1f} % ({counts})", low <= rate <= high))

    def share_row(text: str, chosen: list[Record], key: str, low: float = 0, high: float = 1) -> None:
        mean, error, count = share(chosen, key)
        rows.append((text, f"{100 * mean:.1f} ± {100 * error:.1f} % of {count} values", low <= mean <= high))

    verdict_row("run: right answers that get disagree", "run right", 0, 0.01)
    verdict_row("run: errors of twice the resolution caught", "run wrong", 0.95, 1)
    verdict_row("check: answers at 0.95 of the tolerance that get disagree", "check right", 0, 0.01)
    verdict_row("check: our boundary elements, at their tolerance, that get disagree", "check elements", 0, 0.01)
    verdict_row("check: errors of twice the resolution caught", "check wrong", 0.95, 1)
    share_row("walks: 95 % intervals that cover", records, "covered", 0.93, 0.97)
    for scheme in sorted({own["scheme"] for own in records}):
        share_row(f"  {scheme} alone", [own for own in records if own["scheme"] == scheme], "covered")
    share_row("  with the stated bias added", records, "covered with bias", 0.93)
    share_row("boundary elements: errors that the estimate bounds", records, "bounded", 0.995)
    median = np.median(np.concatenate([own["overestimates"] for own in records]))
    rows.append(("boundary elements: median of estimate over error", f"{median:.1f}", median <= 10))
    asked = np.median(np.concatenate([own["overestimates"][: own["asked values"]] for own in records]))
    rows.append(("  without the probes", f"{asked:.1f}", True))
    rows.append(("largest spectral error", f"{max(own['spectral error'] for own in records):.0e}", True))
    rows.append(
        ("studies, and processor time", f"{len(records)}, {sum(own['seconds'][-1] for own in records):.0f} s", True)
    )
    return "\n".join(f"{text:70}{figure}{'' if met else '   MISSED'}" for text, figure, met in rows), all(
        row[2] for row in rows
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first study's seed")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--output", type=Path, help="a line of JSON for each study")
    arguments, records = parser.parse_args(), []
    for seed in range(arguments.first, arguments.first + arguments.studies):
        records.append(trial(seed, arguments.threads))
        print(f"study {seed}: {records[-1]['run right']}, {records[-1]['seconds'][-1]} s", file=sys.stderr)
        if arguments.output:
            arguments.output.write_text("".join(json.dumps(own) + "\n" for own in records))
    table, met = summary(records)
    print(table)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
