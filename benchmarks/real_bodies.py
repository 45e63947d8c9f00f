"""Whole commands on bodies under a protocol, each held against its independent answer where there is one.

usage: real_bodies.py [NAME...]    The studies and their answers are those of ../shared/cases.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
BOTH = "--tolerance 1e-2 --solver bem --solver fem"
# The command, and the options with which its result is held against the answer.
JOBS = {
    "tank": ("run tank16", BOTH),
    "thorax": ("run thorax_adjacent", BOTH),
    "head": ("run head_adjacent --relative 3e-2", None),
    "tank_fem": ("solve tank16 --solver fem --relative 1e-3 --max-seconds 300", "--tolerance 1e-3"),
    "tank_mixed": ("solve tank16 --solver mixed --relative 1e-2 --max-seconds 300", "--tolerance 1e-2"),
}


def timed(command, held):
    verb, name, *options = command.split()
    study = SHARED / "cases" / f"{name}.toml"
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-m", "validation", verb, study, "-o", folder, *options])
        _, status, usage = os.wait4(process.pid, 0)
        seconds, holds = time.perf_counter() - start, status == 0
        if held and holds:
            words = [sys.executable, SHARED / "check_case.py", study, Path(folder, "result.json"), *held.split()]
            holds = subprocess.run(words).returncode == 0
    return {
        "seconds": seconds,
        "processor_seconds": usage.ru_utime + usage.ru_stime,
        "peak_gb": usage.ru_maxrss / 1e6,
        "holds": int(holds),
    }


def measure(names=()):
    return {name: timed(*JOBS[name]) for name in names or JOBS} if (SHARED / "cases").is_dir() else {}


if __name__ == "__main__":
    print(measure(sys.argv[1:]))
