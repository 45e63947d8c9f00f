"""Solve a study with one solver."""

import argparse
import sys

from ..solvers import registry
from . import console, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_study(parser)
    parser.add_argument(
        "--solver",
        type=str.lower,
        choices=registry.names(),
        default=registry.DEFAULT_SOLVER,
        help="default: %(default)s",
    )
    options.add_output(parser)
    options.add_job_options(parser)
    parser.add_argument("--pictures", action="store_true", help="also draw the PNG files")
    options.add_solver_options(parser)


def main(arguments: argparse.Namespace) -> int:
    from ..files.outputs import result_folder
    from ..workflows.run import Job

    study, given = console.read_study(arguments.study), options.solver_options(arguments)
    taken = {key: value for key, value in given.items() if key in registry.named(arguments.solver).options}
    if unused := [key for key in given if key not in taken]:
        print(f"warning: {arguments.solver} has no use for {', '.join(unused)}", file=sys.stderr)
    with result_folder(arguments.output) as folder:
        with options.executor(arguments) as executor:
            job = Job(study, folder, arguments.pattern, executor, console.Progress())
            job.solve(arguments.solver, taken, arguments.resume)
        job.sample_paths(arguments.sample_paths)
        return console.finish(job, arguments.pictures or arguments.sample_paths > 0)
