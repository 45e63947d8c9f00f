"""Formulas in x y z r theta phi. They are parsed against a list of allowed operations, and never run as Python."""

import ast
import difflib
import itertools
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError
from .limits import require_within

_VARIABLES: dict[str, Callable[..., Any]] = {
    "x": lambda x, y, z: x,
    "y": lambda x, y, z: y,
    "z": lambda x, y, z: z,
    "r": lambda x, y, z: np.sqrt(x * x + y * y + z * z),
    "theta": lambda x, y, z: np.arctan2(np.sqrt(x * x + y * y), z),  # hypot is slow
    "phi": lambda x, y, z: np.arctan2(y, x),
}
_CONSTANTS = {"pi": np.pi, "e": np.e}
_SAME_NAME = "sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh exp log log10 sqrt abs sign floor ceil hypot"
# Each function's name in NumPy.
_FUNCTIONS = {name: name for name in [*_SAME_NAME.split(), "where"]} | {
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "atan2": "arctan2",
    "ln": "log",
    "min": "minimum",
    "max": "maximum",
    "pow": "power",
}
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Mod: "mod",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
}
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "×": "*", "·": "*", "θ": "theta", "φ": "phi", "ϕ": "phi", "π": "pi"})
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])d(?=[-+]?\d)")
Step = float | str  # a number, a variable, or an operation's name in NumPy


@dataclass(frozen=True)
class Formula:
    """A function of points ``(n, 3)`` in metres. In ``text``, lengths are in multiples of ``unit`` metres."""

    text: str
    unit: float = 1.0
    _steps: tuple[Step, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_steps", _postfix(self.text))

    def __call__(self, points: ArrayLike) -> NDArray[np.float64]:
        coordinates = np.asarray(points, float).reshape(-1, 3).T
        x, y, z = coordinates if self.unit == 1 else coordinates / self.unit
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            variables = {name: _VARIABLES[name](x, y, z) for name in _VARIABLES if name in self._steps}
            for step in self._steps:
                if isinstance(step, float) or step in variables:
                    stack.append(step if isinstance(step, float) else variables[step])
                else:
                    count = _arity(step)
                    stack[-count:] = [np.asarray(getattr(np, step)(*stack[-count:]), float)]
            values = np.full(len(x), stack[0], float)
            values[(values > 1e100) | (values < -1e100)] = np.inf  # too large to be squared, so it counts as overflow
            return values


def _arity(operation: str) -> int:
    return 3 if operation == "where" else getattr(np, operation).nin


def _postfix(text: str) -> tuple[Step, ...]:
    require_within("characters in a formula", len(text), "The formula")
    depths = itertools.accumulate((c in "([{") - (c in ")]}") for c in text)
    require_within("nested brackets in a formula", max(depths, default=0), "The formula")
    shown = repr(text if len(text) <= 60 else text[:57] + "...")
    source = _FORTRAN_EXPONENT.sub("e", " ".join(text.lower().translate(_SPELLINGS).split()))
    try:
        if "#" in source:
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            pending = [ast.parse(source, mode="eval").body]
        steps: list[Step] = []
        while pending:
            step, operands = _step(pending.pop())
            steps.append(step)
            pending += operands
    except InputError as error:
        raise InputError(f"The formula {shown} {error}") from None
    except (SyntaxError, ValueError, OverflowError):
        raise InputError(f"The formula {shown} cannot be read. Write it like 2*cos(4*theta) + 0.5*x^2.") from None
    except (RecursionError, MemoryError):
        raise InputError(f"The formula {shown} is nested too deeply. Simplify it.") from None
    return tuple(reversed(steps))


def _step(node: ast.expr) -> tuple[Step, list[ast.expr]]:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number), []
        case ast.Name(id=name):
            if name not in _VARIABLES and name not in _CONSTANTS:
                raise InputError(_unknown("name", name, [*_VARIABLES, *_CONSTANTS]))
            return _CONSTANTS.get(name, name), []
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)], [left, right]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)], [operand]
        case ast.Call(ast.Name(id=name), arguments, []):
            if name not in _FUNCTIONS:
                raise InputError(_unknown("function", name, list(_FUNCTIONS)))
            if len(arguments) != (count := _arity(_FUNCTIONS[name])):
                raise InputError(f"gives {name} {len(arguments)} arguments, and it takes {count}. Use decimal points.")
            return _FUNCTIONS[name], arguments
    raise InputError("may hold only numbers with decimal points, variables, + - * / ^ % < > and functions such as cos.")


def _unknown(kind: str, name: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(name, known, 1)
    return f"has the unknown {kind} {name!r}. " + (
        f"Did you mean {nearest[0]!r}?" if nearest else f"Use one of: {', '.join(known)}."
    )
