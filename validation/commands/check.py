"""Judge another program's result against a checked reference, and name the likely cause.

FILE is a table (text, .npy, .npz, .mat, .json) or a mesh with a potential field. Several files are a refinement series.
"""

import argparse
import re
import sys
from pathlib import Path

from . import console, options

_QUANTITIES = ("voltages", "currents", "measurements", "mean_current_density", "probes", "conductance", "resistance")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_study(parser)
    parser.add_argument("files", metavar="FILE", nargs="+", type=Path, help="your results, in SI units")
    options.add_output(parser, "out/check")
    parser.add_argument(
        "--tolerance", type=options.number, default=1e-3, help="the error allowed, relative to the largest value (1e-3)"
    )
    parser.add_argument(
        "--quantity",
        type=str.lower,
        choices=(*_QUANTITIES, "potential"),
        metavar="NAME",
        help=f"what a table holds, if not what the study solves for: {', '.join(_QUANTITIES)}",
    )
    parser.add_argument("--sizes", nargs="+", metavar="H", help="each file's mesh size, or the name of their array")
    parser.add_argument("--key", metavar="NAME", help="the array to judge, such as vr.meas, in a file with several")
    parser.add_argument("--pattern", type=options.count, metavar="N", help="the pattern that a field belongs to")
    parser.add_argument(
        "--reference", type=Path, metavar="RESULT", help="reuse a result.json of this study, or its folder"
    )
    parser.add_argument(
        "--no-cross-check", "--no-witness", dest="vouch", action="store_false", help="have no second method confirm it"
    )
    parser.add_argument(
        "--max-seconds",
        type=options.number,
        help="the reference's time limit (300); those of its cross-check (30) and of likely causes (120) follow it",
    )
    options.add_scheduler(parser)
    options.add_solver_options(parser, "--threads", "--seed", "--scheme", "--assembler")


def _sizes(words: list[str] | None) -> list[float] | str | None:
    if not words:
        return None
    try:
        return [options.number(own) for own in (re.split("[,;]", words[0].strip(",;")) if len(words) == 1 else words)]
    except argparse.ArgumentTypeError:
        return " ".join(words)


def main(arguments: argparse.Namespace) -> int:
    from ..workflows.check import check
    from ..workflows.reference import Reference

    study, progress = console.read_study(arguments.study), console.Progress()
    with options.executor(arguments) as executor:
        reference = Reference(
            study, arguments.vouch, arguments.max_seconds, progress, executor, options.solver_options(arguments)
        )
        if arguments.reference:
            reference.reuse(arguments.reference)
        chosen = {name: getattr(arguments, name) for name in ("tolerance", "quantity", "key", "pattern", "output")}
        outcome = check(study, *arguments.files, sizes=_sizes(arguments.sizes), reference=reference, **chosen)
    progress.close()
    print(outcome, flush=True)
    print(f"The report is {arguments.output / 'report.html'}", file=sys.stderr)
    return outcome.exit_status
