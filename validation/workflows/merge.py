"""Pool the walks of runs of one study with different seeds."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..files.results import CHECKPOINT_FILE, RESULT_FILE, load_result
from ..files.study.loading import load_study
from ..model.errors import InputError
from ..solvers import registry
from .run import Job


def merged_job(folders: Sequence[Path], output: Path) -> Job:
    """The pooled walks, beside the best solution of each other solver. It has no folder yet."""
    walks = registry.path_solver()
    results = [load_result(folder) for folder in folders]
    for folder, result in zip(folders, results):
        if walks.name not in result.solutions or not (folder / CHECKPOINT_FILE).is_file():
            raise InputError(
                f"{folder} holds no walks to merge. Give output folders of run, or of solve --solver {walks.name}."
            )
        if isinstance(result[walks.name].settings.get("seed"), list):
            raise InputError(f"{folder} is merged already. Give the runs that it was made from.")
        if folder.resolve() == output.resolve():
            raise InputError(f"The output folder {folder} is one of the runs. Choose another with -o.")
    study = load_study(folders[0] / RESULT_FILE)
    job = Job(study, None)
    settings = {
        key: own for key, own in results[0][walks.name].settings.items() if key not in ("seed", "paths", "tolerance")
    }
    merged = walks.merge(study, settings, [folder / CHECKPOINT_FILE for folder in folders])
    merged = replace(merged, settings=settings | {"seed": [result[walks.name].settings["seed"] for result in results]})
    for solver in registry.names():
        found = [result[solver] for result in results if solver in result.solutions]
        if found:
            job.solutions[solver] = merged if solver == walks.name else min(found, key=lambda own: own.relative_error)
    job.comparing = any(
        not own.statistical and registry.named(name).role != "extra" for name, own in job.solutions.items()
    )
    return job
