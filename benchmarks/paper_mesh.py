"""The paper's four-layer mesh at full size, with the two coarser ones that its error estimate needs."""

import json
import sys
import time

from bem_ball8 import CURRENTS, ball8, in_new_process, peak_bytes, true_error


def solved(resolution):
    from eit_bempp import solve

    solution = solve(ball8(resolution=resolution), progress=lambda line: print(line, file=sys.stderr))
    return {
        "triangles": len(solution.levels[-1].surface.triangles),
        "seconds": solution.seconds,
        "cpu_seconds": time.process_time(),
        "peak_gb": peak_bytes() / 1e9,
        "true_error": float(abs(solution["currents"].value / CURRENTS - 1).max()),
        "estimated_error": solution.relative_error,
        "mean_current_density": solution["mean_current_density"].value[0, :3].tolist(),
        "levels": [
            {
                "triangles": len(level.surface.triangles),
                "assembler": level.assembler,
                "seconds": level.seconds,
                "iterations": level.iterations,
                "true_error": true_error(level.values["currents"]),
            }
            for level in solution.levels
        ],
    }


def measure(resolution=1.0):
    return in_new_process("paper_mesh", f"solved({resolution})")


if __name__ == "__main__":
    print(json.dumps(measure(*map(float, sys.argv[1:])), indent=2))
