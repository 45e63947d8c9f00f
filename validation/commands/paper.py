"""Our counterparts of the two tables of Zhou and Cai, beside the printed values, and their local equation."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ..solvers import registry
from . import console, options

if TYPE_CHECKING:
    from ..model.solution import Solution

# The mean current densities (A/m²) that the paper prints. They are shown, and enter no computation.
TABLE_1 = (
    1.3377346024,
    -1.3960453685,
    1.4543557058,
    -1.3960453502,
    1.3377346471,
    -1.3960453364,
    1.4543557459,
    -1.3960453565,
)
TABLE_2 = (1.33756, -1.38565, 1.45521, -1.39432, 1.33594, -1.39717, 1.45770, -1.38508)
_DENSITY = "mean_current_density"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_output(parser)
    options.add_scheduler(parser)
    parser.add_argument("--resume", action="store_true", help="go on with the walks from the checkpoint in DIR")
    flags = (
        "--resolution",
        "--assembler",
        "--tolerance",
        "--relative",
        "--paths",
        "--step",
        "--local-time",
        "--seed",
        "--threads",
        "--max-seconds",
    )
    options.add_solver_options(parser, *flags)


def main(arguments: argparse.Namespace) -> int:
    from ..files.outputs import result_folder
    from ..files.study.loading import load_study
    from ..report.screen import summary_text
    from ..workflows.run import Job

    given = options.solver_options(arguments)
    bem = {"preset": "paper", "resolution": 0.25} | {
        k: given[k] for k in ("resolution", "assembler", "threads") if k in given
    }
    walks: dict[str, object] = {"scheme": "strip", "only_electrodes": list(range(1, 9))}
    if not given.keys() & {"paths", "tolerance", "relative"}:
        walks |= {"tolerance": 2e-2, "max_seconds": 300}
    walks |= {key: value for key, value in given.items() if key in registry.path_solver().options}
    local = {"only_electrodes": [1], "level": 3, "tolerance": 1e-2, "max_seconds": 60}
    local |= {key: given[key] for key in ("tolerance", "paths", "seed", "threads", "max_seconds") if key in given}
    study = load_study("ball8")
    with result_folder(arguments.output) as folder:
        with options.executor(arguments) as executor:
            job = Job(study, folder, executor=executor, progress=console.Progress(), comparing=True)
            if arguments.resume:
                job.require_resumable(walks)
            job.solve("bem", bem)
            job.solve("pimc", walks, arguments.resume)
            job.solve("local", local)
            job.solve("spectral", {"tolerance": 1e-7})
        job.sample_paths(1)
        text = f"{_tables(job.solutions)}\n\n{summary_text(job.result())}" if len(job.solutions) == 4 else ""
        return console.finish(job, pictures=True, text=text)


def _tables(solutions: Mapping[str, "Solution"]) -> str:
    from ..report.screen import aligned, with_error

    truth, bem, walks = solutions["spectral"][_DENSITY].value[0], solutions["bem"], solutions["pimc"]

    def table(printed: tuple[float, ...], ours: "Solution", digits: int) -> str:
        values = ours[_DENSITY].value[0]
        cells = with_error(values.tolist(), ours.error_bar(_DENSITY)[0].tolist())
        rows = [
            [
                f"E{n + 1}",
                f"{true:.7f}",
                f"{theirs:.{digits}f}",
                f"{theirs / true - 1:+.2e}",
                cell,
                f"{own / true - 1:+.2e}",
            ]
            for n, (true, theirs, cell, own) in enumerate(zip(truth, printed, cells, values))
        ]
        sums = ["sum", f"{abs(truth.sum()):.7f}", f"{sum(printed):.1e}", "", f"{values.sum():.1e}", ""]
        return aligned([["", "true (spectral)", "printed", "relative error", "ours", "relative error"], *rows, sums])

    return (
        f"Table 1. Mean current density (A/m²) by boundary elements, on the paper's mesh at resolution "
        f"{bem.settings['resolution']:g}\n"
        f"({bem.details['triangles']:,} triangles, {bem.seconds:.0f} s; ± is the error estimate)\n"
        f"{table(TABLE_1, bem, 8)}\n\n"
        f"Table 2. The same by reflecting walk on spheres, with step {walks.details['step']:g}\n"
        f"({walks.details['paths']:,} paths, {walks.seconds:.0f} s; ± is two standard errors plus bias)\n"
        f"{table(TABLE_2, walks, 5)}\n\n{_local_table(solutions['local'], truth[0])}"
    )


def _local_table(local: "Solution", truth: float) -> str:
    from ..report.screen import aligned, with_error

    shares = local.details["rim_shares"]
    mean, mean_error = local[_DENSITY].value[0, 0], local.error_bar(_DENSITY)[0, 0]
    values, errors = (
        own[0].reshape(len(shares), -1)[:, 0]
        for own in (local["current_density"].value, local.error_bar("current_density"))
    )
    cells = with_error([*values, mean], [*errors, mean_error])
    rows = [[f"{share:.2f}", cell, ""] for share, cell in zip(shares, cells)] + [
        ["mean", cells[-1], f"{mean / truth - 1:+.2e}"]
    ]
    return (
        "The outlook. Current density (A/m²) on E1, from its middle to its rim, by the local integral equation\n"
        f"({local.details['triangles']:,} triangles, {local.details['paths']:,} paths, {local.seconds:.0f} s; "
        "± is two standard errors plus bias)\n"
        f"{aligned([['radius', 'ours', 'relative error'], *rows])}"
    )
