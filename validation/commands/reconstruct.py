"""With --baseline, image the change of the conductivity. Without, fit the regions' conductivities and the contacts."""

import argparse
import sys

from . import console, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_study(parser)
    parser.add_argument("data", metavar="DATA", help="the measurements in SI units: a file, or a key in a model's file")
    options.add_output(parser, "out/reconstruct")
    parser.add_argument("--baseline", metavar="DATA", help="the measurements before the change")
    text = "of the image: the noise's variance over the signal's (default: chosen from the data)"
    parser.add_argument("--regularisation", "--regularization", type=options.number, metavar="L", help=text)
    parser.add_argument("--key", metavar="NAME", help="the array to use, in a DATA file with several")
    options.add_solver_options(parser, "--relative", "--tolerance", "--max-seconds", "--threads")


def main(arguments: argparse.Namespace) -> int:
    from ..workflows.reconstruct import reconstruct

    chosen = {name: getattr(arguments, name) for name in ("baseline", "regularisation", "key", "output")}
    study, progress = console.read_study(arguments.study), console.Progress()
    found = reconstruct(study, arguments.data, progress=progress, **chosen, **options.solver_options(arguments))
    print(found, flush=True)
    print(f"Results are in {arguments.output}", file=sys.stderr)
    return found.exit_status
