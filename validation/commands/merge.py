"""Pool the walks of runs of one study with different seeds, and judge the pooled result."""

import argparse
from pathlib import Path

from . import console, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", metavar="RUN", type=Path, nargs="+", help="output folders of run or solve")
    options.add_output(parser)


def main(arguments: argparse.Namespace) -> int:
    from ..files.outputs import result_folder
    from ..workflows.merge import merged_job

    job = merged_job(arguments.folders, arguments.output)
    with result_folder(arguments.output) as job.folder:
        return console.finish(job, pictures=False)
