"""Time and memory of reading a study, comparing and writing its result, at a usual size and at ten times that."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from validation import Estimate, Result, Solution, compare, load_study
from validation.files.results import long_csv, result_text

BALL = {"shape": "ball", "radius": 1, "conductivity": 1}


def _study(electrodes: int = 32, **tables: Any) -> dict[str, Any]:
    ring = {"ring": electrodes, "radius": 0.001, "contact_impedance": 0.1}
    return {"body": BALL, "electrodes": ring, "drive": {"voltage": "z"}} | tables


def _from_file(folder: Path, rows: np.ndarray, tables: Callable[[Path], dict[str, Any]]) -> Callable[[], object]:
    np.savetxt(folder / "rows.csv", rows, fmt="%.10g", delimiter=",")
    return lambda: load_study(_study(**tables(folder / "rows.csv")))


def probes(count: int, folder: Path) -> Callable[[], object]:
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (count, 3))
    return _from_file(folder, points, lambda path: {"probes": {"points": path}})


def measurements(count: int, folder: Path) -> Callable[[], object]:
    rows = (np.arange(count)[:, None] + np.arange(4)) % 32 + 1
    return _from_file(folder, rows, lambda path: {"drive": {"protocol": path}})


def patterns(count: int, folder: Path) -> Callable[[], object]:
    return _from_file(folder, np.random.default_rng(0).random((count, 32)), lambda path: {"drive": {"voltages": path}})


def electrodes(count: int, folder: Path) -> Callable[[], object]:
    return lambda: load_study(_study(count))


def results(count: int, folder: Path) -> Callable[[], object]:
    study, values = load_study(_study()), np.random.default_rng(0).random((count // 32, 32))
    solutions = {name: Solution(name, {"currents": Estimate.of(values, 1e-3)}) for name in ("bem", "spectral")}

    def work() -> object:
        result = Result(solutions, "agree", study, compare(study, solutions.values()))
        return result_text(result, folder), long_csv(result)

    return work


def _cost(work: Callable[[], object]) -> tuple[float, float]:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.process_time()
    work()
    return time.process_time() - start, peak / 1e6


def main() -> None:
    load_study(_study())
    print("| Input | Usual | Ten times | Time | Memory |\n| --- | --- | --- | --- | --- |")
    for case, count in ((probes, 5000), (measurements, 4000), (patterns, 250), (electrodes, 48), (results, 3200)):
        with tempfile.TemporaryDirectory() as folder:
            small, large = (_cost(case(size, Path(folder))) for size in (count, 10 * count))
        sizes = [f"{n:,}: {own[0]:.2g} s, {own[1]:.3g} MB" for n, own in ((count, small), (10 * count, large))]
        ratios = [f"× {after / before:.1f}" for before, after in zip(small, large)]
        print("|", " | ".join([case.__name__.capitalize(), *sizes, *ratios]), "|")


if __name__ == "__main__":
    main()
