"""The walks' cost, and how often their intervals cover a known answer.

usage: small_measurements.py STUDY [--answers FILE.json] [--seconds 120] [--seeds 1] [--scheme auto]

The cost is the processor time of a solve on one thread, set-up included, times the square of the stated error. Under a
protocol that is the median measurement's over its own value, and otherwise the largest over the largest value.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from scipy.special import stdtrit

import validation


def measured(study, truth, seed, **options):
    start = time.process_time()
    protocol = study.asked == "measurements"
    goal = {"relative": 1e-3} if protocol else {"tolerance": 1e-3}
    solution = validation.solve(study, "pimc", threads=1, seed=seed, **goal, **options)
    seconds, (value, error, bias) = time.process_time() - start, solution[study.asked]
    sizes, errors = abs(value if truth is None else truth), 2 * error + bias
    stated = float(np.nanmedian(errors / sizes) if protocol else np.nanmax(errors) / np.nanmax(sizes))
    figures = {"scheme": solution.details["scheme"], "seconds": seconds, "stated": stated, "cost": seconds * stated**2}
    if truth is not None:
        miss, interval = abs(value - truth), stdtrit(solution.degrees_of_freedom, 0.975) * error
        figures |= {"covered": np.mean(miss <= interval), "covered_with_bias": np.mean(miss <= interval + bias)}
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study")
    parser.add_argument("--answers", type=Path)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--paths", type=int, help="a cap, which makes the runs repeatable")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--scheme", default="auto")
    arguments = parser.parse_args()
    study = validation.load_study(arguments.study)
    truth = arguments.answers and np.array(json.loads(arguments.answers.read_text())[study.asked])
    validation.solve(study, "pimc", paths=2, scheme=arguments.scheme)  # compiling is not counted
    options = {"scheme": arguments.scheme, "max_seconds": arguments.seconds, "paths": arguments.paths}
    for seed in range(1, arguments.seeds + 1):
        print(json.dumps(measured(study, truth, seed, **options)), flush=True)


if __name__ == "__main__":
    main()
