"""The fast assembler against Bempp's Numba assembly on one mesh of ball8, and two threads against one."""

import json
import time

from bem_ball8 import ball8, true_error

from eit_bempp import FastAssembler, solve
from eit_bempp.assembly.grids import LazyGrid, bempp, broken_p1_space
from eit_bempp.level import solve_level

LEVEL = 2.8  # about 7,000 triangles
ACCURACY = 1e-6  # as at a tolerance of 1e-4


def assembly_seconds(surface, threads=None, stock=False):
    """The double layer on the whole surface and the single layer from the electrodes, as a solve needs them."""
    grid, laplace = LazyGrid(surface), bempp.operators.boundary.laplace
    space, electrodes = broken_p1_space(grid), broken_p1_space(grid, surface.tags > 0)
    grid.element_neighbors  # noqa: B018  Bempp's tables are not part of the assembly.
    start = time.perf_counter()
    for layer, domain in ((laplace.double_layer, space), (laplace.single_layer, electrodes)):
        assembler = "dense" if stock else FastAssembler(domain, space, threads, ACCURACY)
        layer(domain, space, space, assembler=assembler, device_interface="numba").weak_form()
    return time.perf_counter() - start


def measure():
    problem = ball8()
    small, surfaces = problem.surfaces(-1)[0], problem.surfaces(LEVEL)
    for stock in (False, True):  # compiling is not counted
        assembly_seconds(small, stock=stock)
    one, two, fast = (min(assembly_seconds(surfaces[0], threads) for _ in range(3)) for threads in (1, 2, None))
    ours, theirs = (solve_level(problem, LEVEL, surfaces, name, None, ACCURACY) for name in ("fast", "numba"))
    stock = assembly_seconds(surfaces[0], stock=True)
    whole = [solve(problem, level=4, threads=threads).seconds for threads in (1, 2)]
    return {
        "triangles": len(surfaces[0].triangles),
        "fast_seconds": fast,
        "numba_seconds": stock,
        "speed_up": stock / fast,
        "fast_error": true_error(ours.values["currents"]),
        "numba_error": true_error(theirs.values["currents"]),
        "two_threads_assembly": one / two,
        "two_threads_whole_solve": whole[0] / whole[1],
    }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
