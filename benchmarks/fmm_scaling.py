"""Time and memory under the multipole method at ten times the triangles, and its iterations under grading."""

import json
import time

from bem_ball8 import ball8, in_new_process, peak_bytes, true_error


def solved(level, contact_impedance=0.5, assembler="fmm"):
    from eit_bempp.level import solve_level

    problem = ball8(contact_impedance)
    solve_level(problem, -1, problem.surfaces(-1), assembler, None, 1e-5)  # loads the compiled code
    before, start = peak_bytes(), time.perf_counter()
    done = solve_level(problem, level, problem.surfaces(level), assembler, None, 1e-5)
    return {
        "triangles": len(done.surface.triangles),
        "seconds": time.perf_counter() - start,
        "peak_gb": peak_bytes() / 1e9,
        "added_gb": (peak_bytes() - before) / 1e9,
        "iterations": done.iterations,
        "true_error": true_error(done.values["currents"]) if contact_impedance == 0.5 else None,
    }


def measure():
    small, large = (in_new_process("fmm_scaling", f"solved({level})") for level in (3, 6.4))
    return {
        "small": small,
        "large": large,
        "triangle_ratio": large["triangles"] / small["triangles"],
        "time_ratio": large["seconds"] / small["seconds"],
        "memory_ratio": large["peak_gb"] / small["peak_gb"],
        "added_memory_ratio": large["added_gb"] / small["added_gb"],
        # The iteration is the same under every assembler, and these products are quicker.
        "iterations_at_levels_0_to_2": {
            str(impedance): [solved(level, impedance, "compressed")["iterations"] for level in range(3)]
            for impedance in (0.5, 1e-2, 1e-4, 0.0)
        },
    }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
