"""Run the comparisons, hold each against its target, and draw error against time.

usage: run.py [NAME...]    Without names, all of them. The figures go to out/bench, beside those already there.
"""

import json
import operator
import subprocess
import sys
import tempfile
import time
from functools import reduce
from pathlib import Path

from bem_ball8 import in_new_process

FOLDER = Path(__file__).resolve().parents[1] / "out" / "bench"
NAMES = (
    "walks",
    "demo",
    "assembly",
    "jacobian",
    "against_ngsolve",
    "fmm_scaling",
    "paper_mesh",
    "time_limits",
    "real_bodies",
    "models",
)
# What is measured, where its figure is, and its target.
TARGETS = [
    ("Walks: paths a second, over the plain loop's", "walks/z=0.5/pace_ratio", ">=", 5),
    ("The same for whole paths, without the hub", "walks/whole_paths_ratio", ">=", 5),
    ("Variance × time, the plain loop's over ours", "walks/z=0.5/efficiency_ratio", ">=", 20),
    ("The same at z = 0.01", "walks/z=0.01/efficiency_ratio", ">=", 50),
    ("Time to 1 %, the strip scheme's over ours", "walks/strip_ratio", ">=", 1000),
    ("Walks: two threads against one", "walks/two_threads", ">=", 1.8),
    ("Walks: two Dask workers against one", "walks/two_workers", ">=", 1.7),
    ("Assembly: Bempp's Numba time over ours", "assembly/speed_up", ">=", 10),
    ("Assembly: two threads against one", "assembly/two_threads_assembly", ">=", 1.8),
    ("A stated 1e-4 over NGSolve's true one, warm", "against_ngsolve/warm_ratio", "<=", 0.5),
    ("The same in a new process", "against_ngsolve/new_process_ratio", "<=", 4),
    ("fmm, ten times the triangles: time", "fmm_scaling/time_ratio", "<=", 15),
    ("fmm, ten times the triangles: memory", "fmm_scaling/memory_ratio", "<=", 12),
    ("The paper's mesh: seconds", "paper_mesh/seconds", "<=", 2700),
    ("The paper's mesh: GB", "paper_mesh/peak_gb", "<=", 12),
    ("The paper's mesh: error", "paper_mesh/true_error", "<=", 1.35e-4),
    ("Large inputs: time over 1.3 max_seconds + 5 s", "time_limits/overrun", "<=", 1),
    ("Large inputs: longest silence, in seconds", "time_limits/silence", "<=", 10),
    *(
        (f"{job}: {label}", f"real_bodies/{job}/{key}", sign, target)
        for job, seconds in (("tank", 120), ("thorax", 120), ("head", 300), ("tank_fem", 300), ("tank_mixed", 300))
        for label, key, sign, target in (
            ("holds", "holds", ">=", 1),
            ("seconds", "seconds", "<=", seconds),
            ("GB", "peak_gb", "<=", 4),
        )
    ),
    ("Models: checks that do not hold", "models/failing", "<=", 0),
    ("Models: the slowest check, in seconds", "models/slowest", "<=", 120),
    ("The same in 2-D", "models/slowest_flat", "<=", 20),
    ("Replay of 511,000 tetrahedra: seconds", "models/replay/seconds", "<=", 120),
    ("Replay of 511,000 tetrahedra: GB", "models/replay/peak_gb", "<=", 4),
    ("The replayed Jacobian: pyEIT's time over ours", "jacobian/pyeit/speed_up", ">=", 3),
    ("The same on 100,000 tetrahedra: GB", "jacobian/large/peak_gb", "<=", 2),
    ("The demo with warm caches: seconds", "demo/seconds", "<=", 30),
]
SERIES = {
    "boundary elements": "against_ngsolve/bem",
    "NGSolve, order 4": "against_ngsolve/ngsolve",
    "walks, exact jumps": "walks/exact",
    "walks, stars": "walks/stars",
    "walks, the paper's strip": "walks/strip",
}


def demo():
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):  # the first run fills the caches
            start = time.perf_counter()
            subprocess.run(
                [Path(sys.executable).with_name("eit-bempp"), "run", "-o", folder], capture_output=True, check=True
            )
        return {"seconds": time.perf_counter() - start}


def figure_at(figures, place):
    return reduce(lambda found, key: (found or {}).get(key), place.split("/"), figures)


def draw(figures):
    from matplotlib.figure import Figure

    axes = Figure(figsize=(7, 4.5), layout="constrained").subplots()
    for label, place in SERIES.items():
        if points := figure_at(figures, place):
            axes.loglog(*zip(*((point["seconds"], point["true_error"]) for point in points)), "o-", label=label)
    axes.set(xlabel="seconds on all cores", ylabel="true error, relative to the largest current", title="ball8")
    axes.grid(alpha=0.3)
    if axes.lines:
        axes.figure.legend(loc="outside lower center", ncols=3, frameon=False)
        axes.figure.savefig(FOLDER / "error-against-time.png", dpi=110)


def main(names):
    if not set(names) <= set(NAMES):
        sys.exit(f"The benchmarks are: {', '.join(NAMES)}")
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name in names or NAMES:
        print(f"measuring {name}", file=sys.stderr, flush=True)
        found = demo() if name == "demo" else in_new_process(name, "measure()")
        (FOLDER / f"{name}.json").write_text(json.dumps(found, indent=2))
    figures = {file.stem: json.loads(file.read_text()) for file in FOLDER.glob("*.json")}
    for label, place, sign, target in TARGETS:
        found, meets = figure_at(figures, place), operator.ge if sign == ">=" else operator.le
        outcome = "not measured" if found is None else f"{found:<9.4g} {'met' if meets(found, target) else 'MISSED'}"
        print(f"{label:48} {sign} {target:<9g} {outcome}")
    draw(figures)


if __name__ == "__main__":
    main(sys.argv[1:])
