"""Error against time on ball8: boundary elements, and curved fourth-order finite elements. Meshing counts for both."""

import json
import statistics
import time

from bem_ball8 import CENTRES, RADIUS, in_new_process, true_error

TOLERANCES = (1e-4, 3e-5, 1e-5)
RIM_SIZES = (0.1, 0.05, 0.025, 0.012)


def ngsolve_point(rim_size, contact_impedance=0.5):
    import ngsolve as ng
    from netgen import occ

    start = time.perf_counter()
    # The seam and the poles of the sphere are kept clear of the electrodes.
    ball = occ.Sphere((0, 0, 0), 1).Rotate(occ.Axis((0, 0, 0), occ.Y), 90).Rotate(occ.Axis((0, 0, 0), occ.X), 22.5)
    skin = ball.faces[0]
    caps = []
    for index, centre in enumerate(CENTRES):
        beyond = occ.HalfSpace(tuple((1 - RADIUS**2 / 2) * centre), tuple(-centre))
        cap, skin = ball.faces[0] * beyond, skin - beyond
        cap.faces.name, cap.edges.maxh = f"e{index}", rim_size
        caps.append(cap)
    with ng.TaskManager():
        mesh = ng.Mesh(occ.OCCGeometry(occ.Solid(occ.Glue([skin, *caps]))).GenerateMesh(maxh=0.4, grading=0.7))
        mesh.Curve(4)
        space = ng.H1(mesh, order=4)
        (u, v), contact = space.TnT(), ng.ds("e.*")
        drive = 8 * ng.z**4 - 8 * ng.z**2 + 1  # cos 4θ on the unit sphere
        form = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx + u * v / contact_impedance * contact, symmetric=True)
        preconditioner = ng.Preconditioner(form, "bddc")
        form.Assemble()
        load, potential = ng.LinearForm(drive * v / contact_impedance * contact).Assemble(), ng.GridFunction(space)
        potential.vec.data = ng.CGSolver(form.mat, preconditioner.mat, tol=1e-7, maxiter=500) * load.vec
        density = (drive - potential) / contact_impedance
        currents = [ng.Integrate(density, mesh, definedon=mesh.Boundaries(f"e{k}"), order=8) for k in range(8)]
    seconds = time.perf_counter() - start
    return {"rim_size": rim_size, "unknowns": space.ndof, "seconds": seconds, "true_error": true_error(currents)}


def bem_point(tolerance):
    """``seconds`` is that of the result file, for the example with its probes."""
    from validation import load_study, solve

    solution = solve(load_study("ball8"), "bem", tolerance=tolerance)
    return {
        "tolerance": tolerance,
        "triangles": solution.details["triangles"],
        "seconds": solution.seconds,
        "true_error": true_error(solution["currents"].value),
    }


def _median_of(rounds):
    return sorted(rounds, key=lambda found: found["seconds"])[len(rounds) // 2]


def measure():
    bem_point(TOLERANCES[0])
    series = [_median_of([bem_point(tolerance) for _ in range(3)]) for tolerance in TOLERANCES]
    fresh = in_new_process("against_ngsolve", "bem_point(1e-4)")
    figures = {"bem": series, "new_process": fresh}
    try:
        peer = [_median_of([ngsolve_point(size) for _ in range(3)]) for size in RIM_SIZES]
    except ImportError:
        return figures | {"ngsolve": [], "note": "NGSolve is not installed: pip install '.[fem]'"}
    # The two take turns, so that a drift in the machine's speed falls on both.
    enough = next(found for found in peer if found["true_error"] <= 1e-4)
    ratios = [bem_point(1e-4)["seconds"] / ngsolve_point(enough["rim_size"])["seconds"] for _ in range(9)]
    return figures | {
        "ngsolve": peer,
        "warm_ratio": statistics.median(ratios),
        "warm_ratios": ratios,
        "new_process_ratio": fresh["seconds"] / enough["seconds"],
    }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
