"""List the examples, or print one as a commented study file to start from. chest.mat writes an EIDORS model."""

import argparse
from pathlib import Path

MODEL = "chest.mat"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", type=str.lower)


def main(arguments: argparse.Namespace) -> int:
    from ..examples import example_names, example_text
    from ..model.errors import InputError

    names = example_names()
    if arguments.name is None:
        for name in names:
            print(f"{name:{max(map(len, names))}}  {example_text(name).splitlines()[0].removeprefix('# ')}")
        print(f"{MODEL:{max(map(len, names))}}  A small EIDORS model with its data, which is written to that file")
    elif arguments.name == MODEL:
        _write_model(Path(MODEL))
    elif arguments.name in names:
        print(example_text(arguments.name), end="")
    else:
        raise InputError(f"There is no example {arguments.name!r}. The examples are {', '.join(names)} and {MODEL}.")
    return 0


def _write_model(path: Path) -> None:
    from ..files.folder import atomic
    from ..files.models.example import write_example
    from ..model.errors import InputError

    if path.exists():
        raise InputError(f"{path} exists. Remove it, or work in another folder.")
    with atomic(path) as scratch:
        write_example(scratch)
    print(f"{path} holds the image img, its data vi, and vh without the organs. Next: eit-bempp check {path}")
