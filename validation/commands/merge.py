"""Pool the walks of runs of one study with different seeds, and judge the pooled result."""

import argparse
from pathlib import Path

from . import console, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", metavar="RUN", type=Path, nargs="+", help="output folders of run or solve")
    options.add_output(parser)


def main(arguments: argparse.Namespace) -> int:
    from dataclasses import replace

    from ..errors import InputError
    from ..output.files import result_folder
    from ..output.result import CHECKPOINT_FILE, RESULT_FILE, load_result
    from ..running import Job
    from ..solvers import walks

    results = [load_result(folder) for folder in arguments.folders]
    for folder, result in zip(arguments.folders, results):
        if "pimc" not in result.solutions or not (folder / CHECKPOINT_FILE).is_file():
            raise InputError(
                f"{folder} holds no walks to merge. Give output folders of run, or of solve --solver pimc."
            )
        if isinstance(result["pimc"].settings.get("seed"), list):
            raise InputError(f"{folder} is merged already. Give the runs that it was made from.")
        if folder.resolve() == arguments.output.resolve():
            raise InputError(f"The output folder {folder} is one of the runs. Choose another with -o.")
    study = console.read_study(arguments.folders[0] / RESULT_FILE)
    job = Job(study, result_folder(arguments.output))
    settings = {
        key: own for key, own in results[0]["pimc"].settings.items() if key not in ("seed", "paths", "tolerance")
    }
    merged = walks.merge(study, settings, [folder / CHECKPOINT_FILE for folder in arguments.folders])
    merged = replace(merged, settings=settings | {"seed": [result["pimc"].settings["seed"] for result in results]})
    for solver in ("bem", "pimc", "spectral"):
        found = [result[solver] for result in results if solver in result.solutions]
        if found:
            job.solutions[solver] = merged if solver == "pimc" else min(found, key=lambda own: own.relative_error)
    job.comparing = "bem" in job.solutions
    return console.finish(job, pictures=False)
