"""Solve a study by independent methods, compare them, and draw the result.

The boundary elements and the walks always run where they can. Finite elements join them where those cannot decide.
"""

import argparse

from . import console, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_study(parser, default="ball8")
    options.add_output(parser)
    options.add_job_options(parser)
    parser.add_argument(
        "--map-paths", type=options.count_up_to(10**8), metavar="N", help="paths per point of the maps; 0 for no maps"
    )
    parser.add_argument(
        "--no-pictures", dest="pictures", action="store_false", help="write only numbers and .vtu files"
    )
    options.add_solver_options(parser)


def main(arguments: argparse.Namespace) -> int:
    from ..files.outputs import result_folder
    from ..workflows.run import Job

    study = console.read_study(arguments.study)
    with result_folder(arguments.output) as folder:
        with options.executor(arguments) as executor:
            job = Job(study, folder, arguments.pattern, executor, console.Progress())
            job.cross_verify(options.solver_options(arguments), arguments.map_paths, arguments.resume)
        job.sample_paths(arguments.sample_paths)
        return console.finish(job, arguments.pictures)
