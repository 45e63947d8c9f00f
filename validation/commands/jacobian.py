"""Write the derivative of every measurement by each cell's or region's conductivity, and by each contact impedance."""

import argparse
import sys

from ..solvers import registry
from . import console, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_study(parser)
    options.add_output(parser, "out/jacobian")
    parser.add_argument("--replay", action="store_true", help="of first-order elements on your mesh, not converged")
    parser.add_argument("--regions", action="store_true", help="by whole regions, also where the mesh has cells")
    parser.add_argument("--solver", type=str.lower, choices=registry.names(), help="default: finite elements")
    parser.add_argument("--measurement", type=options.count, metavar="N", help="the one whose sensitivity is drawn")
    parser.add_argument(
        "--no-cross-check", dest="cross_check", action="store_false", help="have no second method confirm it"
    )
    options.add_solver_options(parser, "--relative", "--tolerance", "--max-seconds", "--threads")


def main(arguments: argparse.Namespace) -> int:
    from ..workflows.jacobian import jacobian

    names = "replay", "regions", "solver", "measurement", "cross_check", "output"
    chosen = {name: getattr(arguments, name) for name in names} | options.solver_options(arguments)
    found = jacobian(console.read_study(arguments.study), progress=console.Progress(), **chosen)
    print(found, flush=True)
    print(f"Results are in {arguments.output}", file=sys.stderr)
    return found.exit_status
