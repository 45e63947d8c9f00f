"""The command line's options that several commands share."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def count(text: str) -> int:
    """A whole number, also as 1e6."""
    try:
        value = int(text) if text.isdigit() else float(text)
        if value < 0 or value != int(value):
            raise ValueError
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up") from None
    return int(value)


def count_up_to(most: int) -> Callable[[str], int]:
    def bounded(text: str) -> int:
        if (value := count(text)) > most:
            raise argparse.ArgumentTypeError(f"{text} is past the limit of {most:,}")
        return value

    return bounded


def ordinal(text: str) -> int:
    if not (value := count(text)):
        raise argparse.ArgumentTypeError("these count from 1")
    return value


def number(text: str) -> float:
    from ..files import numbers

    if (plain := numbers.plain(text)) is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return numbers.value(plain)


_WORD: dict[str, Any] = {"type": str.lower}
_NUMBERS: dict[str, Any] = {"type": ordinal, "action": "append", "metavar": "N"}
SOLVER_OPTIONS: dict[str, dict[str, Any]] = {
    "--tolerance": {"type": number, "help": "the wanted error, relative to the largest result"},
    "--relative": {"type": number, "metavar": "R", "help": "the wanted error of each value, relative to its own size"},
    "--max-seconds": {"type": number, "help": "each solver's time limit (120 if nothing else limits it)"},
    "--threads": {"type": count, "help": "default: all cores"},
    "--paths": {"type": count, "help": "paths per electrode or point; without --tolerance, exactly that many"},
    "--seed": {"type": count, "help": "of the walks (default 0)"},
    "--scheme": {
        **_WORD,
        "choices": ("auto", "exact", "network", "stars", "strip"),
        "help": "of the walks; strip is the paper's",
    },
    "--step": {"type": number, "help": "the dimensionless step of stars and strip"},
    "--local-time": {**_WORD, "choices": ("pullback", "occupation"), "help": "of the strip scheme"},
    "--electrode": {
        **_NUMBERS,
        "dest": "only_electrodes",
        "help": "pimc walks only for these electrodes; local solves one",
    },
    "--probe": {**_NUMBERS, "dest": "only_probes", "help": "walk only for this probe (may be repeated)"},
    "--assembler": {
        **_WORD,
        "choices": ("auto", "fast", "compressed", "fmm", "numba", "opencl"),
        "help": "numba and opencl are Bempp's",
    },
    "--level": {"type": count, "help": "a fixed mesh level; each has elements 1/√2 the size of the last"},
    "--preset": {**_WORD, "choices": ("paper",), "help": "the paper's four-layer mesh"},
    "--resolution": {"type": number, "help": "scales every count of the paper's mesh (1 is its full size)"},
}


def add_study(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    text = "a study file, an EIDORS or pyEIT model, an example's name, or a result.json"
    if default:
        text += f" (default: {default})"
    parser.add_argument("study", metavar="STUDY", nargs="?" if default else None, default=default, help=text)


def add_output(parser: argparse.ArgumentParser, default: str = "out") -> None:
    parser.add_argument("-o", "--output", type=Path, default=Path(default), metavar="DIR", help=f"default: {default}")


def add_solver_options(parser: argparse.ArgumentParser, *flags: str) -> None:
    """Add the named options, or all. ``solver_options`` reads them back."""
    group = parser.add_argument_group("solver options, which override the study's tables")
    added = [group.add_argument(flag, **SOLVER_OPTIONS[flag]).dest for flag in flags or SOLVER_OPTIONS]
    parser.set_defaults(solver_options=added)


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {key: getattr(arguments, key) for key in arguments.solver_options if getattr(arguments, key) is not None}


def add_job_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--pattern", type=count, default=1, metavar="N", help="the pattern to show and draw (default 1)"
    )
    parser.add_argument("--resume", action="store_true", help="go on with the walks from the checkpoint in DIR")
    parser.add_argument(
        "--sample-paths",
        type=count_up_to(1000),
        default=0,
        metavar="N",
        help="keep N paths of the strip scheme, to draw",
    )
    add_scheduler(parser)


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="spread the work over this Dask cluster")


@contextmanager
def executor(arguments: argparse.Namespace) -> Iterator[Any]:
    """A Dask client for --scheduler, or None."""
    from ..model.errors import InputError

    if not arguments.scheduler:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it, in the project's folder, with: pip install '.[dask]'"
        ) from None
    try:
        client = Client(arguments.scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {arguments.scheduler} ({error}). Start one, or correct the address."
        ) from None
    with client:
        if not client.nthreads():
            warnings.warn("The Dask cluster has no workers yet. The run waits for them.", stacklevel=1)
        yield client
