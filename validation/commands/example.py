"""List the examples, or print one as a commented study file to start from."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", type=str.lower)


def main(arguments: argparse.Namespace) -> int:
    from ..examples import example_names, example_text
    from ..model.errors import InputError

    names = example_names()
    if arguments.name is None:
        for name in names:
            print(f"{name:{max(map(len, names))}}  {example_text(name).splitlines()[0].removeprefix('# ')}")
    elif arguments.name in names:
        print(example_text(arguments.name), end="")
    else:
        raise InputError(f"There is no example {arguments.name!r}. The examples are {', '.join(names)}.")
    return 0
