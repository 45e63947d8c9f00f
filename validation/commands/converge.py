"""A refinement study: graded and uniform meshes, and the walks against their number and their step."""

import argparse
import sys

from . import console, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_study(parser)
    options.add_output(parser, "out/converge")
    names = ("graded", "uniform", "paths", "step")
    parser.add_argument("--series", nargs="+", type=str.lower, choices=names, default=names, help="default: all")
    parser.add_argument("--levels", type=options.count, metavar="N", help="meshes in each series (default 5)")
    parser.add_argument("--tolerance", type=options.number, help="refine the meshes until this error estimate is met")
    parser.add_argument("--relative", type=options.number, metavar="R", help="the same, of each value's own size")
    parser.add_argument(
        "--paths", type=options.count, help="per electrode or point, in the longest run and at each step"
    )
    parser.add_argument("--max-seconds", type=options.number, help="each series' time limit (default 60)")
    options.add_scheduler(parser)
    options.add_solver_options(parser, "--threads", "--seed", "--scheme", "--local-time", "--assembler")


def main(arguments: argparse.Namespace) -> int:
    from ..workflows.converge import converge

    study = console.read_study(arguments.study)
    chosen = {
        name: getattr(arguments, name) for name in ("series", "levels", "tolerance", "relative", "paths", "max_seconds")
    }
    with options.executor(arguments) as executor:
        chosen |= options.solver_options(arguments)
        outcome = converge(study, arguments.output, executor=executor, progress=console.Progress(), **chosen)
    print(outcome, flush=True)
    print(f"The report is {arguments.output / 'report.html'}", file=sys.stderr)
    return outcome.exit_status
