"""The command line. A subcommand is a module beside this one, with ``add_arguments(parser)`` and ``main(arguments)``.

Those modules import the solvers only inside ``main``, so that --help answers at once.
"""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

from . import console, suggestions

COMMANDS = {
    "run": "independent solvers, their comparison and the pictures",
    "solve": "one solver",
    "converge": "a refinement study",
    "check": "judge another program's result",
    "jacobian": "the derivatives of the measurements",
    "reconstruct": "a difference image, or a fit of regions and contacts",
    "view": "open a result in PyVista",
    "mesh": "write the tagged, graded surface",
    "example": "list the examples, or print one as a study file",
    "paper": "our counterparts of Zhou and Cai's tables",
    "merge": "pool the walks of runs with different seeds",
}
_EPILOG = "Exit status: 0 done or agree, 1 disagree, 2 bad input, 3 inconclusive or tolerance not reached."


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:  # type: ignore[override]
        print("eit-bempp", import_module("importlib.metadata").version("eit-bempp"))
        parser.exit()


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    description = "Checked 3-D forward solutions for electrical impedance tomography. Start with: eit-bempp run -o out"
    parser = argparse.ArgumentParser("eit-bempp", description=description, epilog=_EPILOG)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, epilog=_EPILOG)
        if name in words[:1]:
            flags = _with_arguments(command, name)
            if complaint := suggestions.complaint(words[1:], flags, _flags_by_command):
                command.exit(2, f"error: {complaint}\n")
    unknown = words and not any(own.startswith(words[0]) for own in ("-h", "--help", "--version"))
    if unknown and (meant := suggestions.nearest(words[0], [*COMMANDS, "--help", "--version"])) not in (None, words[0]):
        parser.exit(2, f"error: there is no command {words[0]}. Did you mean {meant}?\n")
    return parser


def _with_arguments(command: argparse.ArgumentParser, name: str) -> list[str]:
    """Give a command its arguments, and return its flags."""
    module = import_module(f".{name}", __package__)
    command.description = module.__doc__
    module.add_arguments(command)
    command.set_defaults(main=module.main)
    return list(command._option_string_actions)


def _flags_by_command() -> dict[str, list[str]]:
    return {name: _with_arguments(argparse.ArgumentParser(), name) for name in COMMANDS}


def main(words: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if words is None else words
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe has no Ω
            stream.reconfigure(errors="replace")
    try:
        arguments = _parser(words).parse_args(words)
        return _guarded(arguments)
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        return 130


def _guarded(arguments: argparse.Namespace) -> int:
    """Run a command. Python's own status for a crash, 1, would read as ``disagree``."""
    from ..model.errors import InputError, MeshError, StudyWarning

    try:
        waiting = console.signs_of_life() if arguments.command in ("run", "solve") else nullcontext()
        with warnings.catch_warnings(), waiting:
            warnings.simplefilter("always", StudyWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            return arguments.main(arguments)
    except MeshError as error:
        from .defects import marked_mesh

        status, message = 2, f"{error} {marked_mesh(error, arguments)}"
    except InputError as error:
        status, message = 2, str(error)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        status, message = 2, f"{error.filename or 'A file'} could not be written or read: {error.strerror or error}."
    except MemoryError:
        status, message = 2, "The memory ran out. Use a smaller mesh or a larger tolerance."
    except Exception as error:
        if os.environ.get("EIT_BEMPP_TRACEBACK"):
            raise
        status, message = 3, f"{type(error).__name__}: {error}. This is a bug; EIT_BEMPP_TRACEBACK=1 shows where."
    print(f"error: {message}", file=sys.stderr)
    return status
