"""What has been released keeps working: names, members, signatures and flags. Additions are allowed.

``released_surface.json`` was written by running this file on the released commit: ``python FILE > JSON``.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import pkgutil
import re
import sys
from importlib import import_module
from pathlib import Path

import pytest

from validation.cli import main

PACKAGES = ("eit_bempp", "pimc", "validation")
SPECIAL = ("__call__", "__contains__", "__getitem__", "__str__")
STORED = Path(__file__).with_name("released_surface.json")


def parameters(function):
    """Each parameter as "name kind default", or None for what cannot be called."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [f"{own.name} {own.kind.name} {'required' if own.default is own.empty else 'optional'}" for own in found]


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(PACKAGES)]
    names = {name for base in ours for name in vars(base) if not name.startswith("_") or name in SPECIAL}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")}
    found = {name: getattr(kind, name, None) for name in sorted(names)}
    return {name: parameters(own) if inspect.isroutine(own) else None for name, own in found.items()}


def names_of(module):
    found = {}
    for name in module.__all__:
        found[name] = parameters(own := getattr(module, name))
        if inspect.isclass(own):
            found |= {f"{name}.{member}": signature for member, signature in members(own).items()}
    return found


def help_of(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text, pytest.raises(SystemExit):
        main([*words, "--help"])
    return text.getvalue()


def flags_of(command):
    """Its flags, and each of their choices."""
    text = help_of(command)
    choices = re.findall(r"(--[\w-]+) \{([\w,-]+)\}", text)
    flags = re.findall(r"(?<![\w-])--?[a-z][\w-]*", " ".join(re.findall(r"^  (-\S+(?: \S+)*)", text, re.M)))
    return sorted({*flags, *(f"{flag}={word}" for flag, words in choices for word in words.split(","))})


def surface():
    found = [own.name for name in PACKAGES for own in pkgutil.walk_packages(import_module(name).__path__, f"{name}.")]
    modules = [import_module(name) for name in (*PACKAGES, *found) if not name.endswith("__main__")]
    return {
        "modules": {module.__name__: names_of(module) for module in modules if hasattr(module, "__all__")},
        "commands": {name: flags_of(name) for name in re.findall(r"^    (\w+) ", help_of(), re.M)},
    }


def breaks(released, now):
    """Whether some call that the released signature took would fail, or mean something else."""
    if released is None or now is None:
        return released is not None
    old, new = ([own.split() for own in signature] for signature in (released, now))
    old_places, new_places = ([name for name, kind, _ in own if "POSITIONAL" in kind] for own in (old, new))
    needed = {name for name, kind, need in new if need == "required" and not kind.startswith("VAR")}
    return (
        new_places[: len(old_places)] != old_places
        or not {name for name, _, _ in old} <= {name for name, _, _ in new}
        or not needed <= {name for name, _, need in old if need == "required"}
    )


def released(part):
    return json.loads(STORED.read_text())[part] if __name__ != "__main__" else {}


@pytest.mark.parametrize("module", released("modules"))
def test_released_names_keep_their_signatures(module):
    before, now = released("modules")[module], names_of(import_module(module))
    assert [name for name, signature in before.items() if name not in now or breaks(signature, now[name])] == []


@pytest.mark.parametrize("command", released("commands"))
def test_released_flags_stay_listed(command):
    assert set(released("commands")[command]) <= set(flags_of(command))


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, False),
        (lambda a, c=2, b=1: 0, True),
        (lambda a, b: 0, True),
        (lambda a, *, b=1: 0, True),
        (lambda a, b=1, *, d: 0, True),
    ],
)
def test_an_addition_passes_and_a_break_is_seen(later, broken):
    assert breaks(parameters(lambda a, b=1: 0), parameters(later)) == broken


if __name__ == "__main__":
    sys.stdout.write(re.sub(r'\s+(?=\]|"[^"]*",?\n)(?!"[^"]*":)', " ", json.dumps(surface(), indent=1)) + "\n")
