"""Judge another program's result against a checked reference, and name the likely cause.

FILE is a table (text, .npy, .npz, .mat, .json) or a mesh with a potential field. Several files are a refinement series.
STUDY may be an EIDORS or pyEIT model: then the data in its file are judged, and the summary tells code from mesh.
"""

import argparse
import re
import sys
from pathlib import Path

from . import console, options

_QUANTITIES = ("voltages", "currents", "measurements", "mean_current_density", "probes", "conductance", "resistance")
_PASSED_ON = (
    *("tolerance", "relative", "quantity", "key", "pattern", "output"),
    *("replay", "baseline", "baseline_study", "normalise"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_study(parser)
    parser.add_argument("files", metavar="FILE", nargs="*", type=Path, help="your results, in SI units")
    options.add_output(parser, "out/check")
    text = "the error allowed, relative to the largest value (1e-3 under a study file, unless --relative is given)"
    parser.add_argument("--tolerance", type=options.number, help=text)
    text = "the error allowed in each value, over its size (measurements 1e-2, differences 5e-2, a replay 1e-6)"
    parser.add_argument("--relative", type=options.number, metavar="R", help=text)
    parser.add_argument("--replay", action="store_true", help="judge against first-order elements on your own mesh")
    parser.add_argument("--baseline", metavar="DATA", help="judge the difference from this file, or key such as vh")
    parser.add_argument("--baseline-study", metavar="STUDY", help="the baseline's study (default: the uniform body)")
    text = "divide the difference by the baseline (default: as the model says)"
    parser.add_argument("--normalise", "--normalize", action=argparse.BooleanOptionalAction, help=text)
    parser.add_argument(
        "--quantity",
        type=str.lower,
        choices=(*_QUANTITIES, "jacobian", "potential"),
        metavar="NAME",
        help=f"what a table holds, if not what the study solves for: {', '.join(_QUANTITIES)}, jacobian",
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
        help="the reference's time limit (300); those of its cross-check and of likely causes (120 each) follow it",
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
        chosen = {name: getattr(arguments, name) for name in _PASSED_ON}
        outcome = check(study, *arguments.files, sizes=_sizes(arguments.sizes), reference=reference, **chosen)
    progress.close()
    print(outcome, flush=True)
    print(f"The report is {arguments.output / 'report.html'}", file=sys.stderr)
    return outcome.exit_status
