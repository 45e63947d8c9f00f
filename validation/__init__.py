"""Checked forward solutions: read a study, pose it to each solver, compare, draw and report.

>>> study = load_study("ball8")
>>> solutions = [solve(study, "bem"), solve(study, "pimc", seed=1)]
>>> compare(study, solutions).verdict
'agree'
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .checking.checker import check
    from .checking.outcome import Check
    from .checking.reference import Reference
    from .comparison.verdict import Comparison, compare
    from .convergence.refinement import Convergence, converge
    from .errors import InputError, MeshError, StudyWarning
    from .output.result import Result, load_result
    from .reading import Formula
    from .running import run
    from .solution import Estimate, Solution
    from .solvers import solve
    from .study.loading import load_study
    from .study.model import Ball, Cylinder, Drive, Electrodes, Inclusion, Mesh, Study
    from .study.protocols import Protocol

# Each name is imported when it is first used, so that --help and the pytest plugin start at once.
_MODULES = {
    "checking.checker": ("check",),
    "checking.outcome": ("Check",),
    "checking.reference": ("Reference",),
    "convergence.refinement": ("Convergence", "converge"),
    "comparison.verdict": ("Comparison", "compare"),
    "errors": ("InputError", "MeshError", "StudyWarning"),
    "output.result": ("Result", "load_result"),
    "reading": ("Formula",),
    "running": ("run",),
    "solution": ("Estimate", "Solution"),
    "solvers": ("solve",),
    "study.loading": ("load_study",),
    "study.model": ("Ball", "Cylinder", "Drive", "Electrodes", "Inclusion", "Mesh", "Study"),
    "study.protocols": ("Protocol",),
}
__all__ = [
    "Ball",
    "Check",
    "Comparison",
    "Convergence",
    "Cylinder",
    "Drive",
    "Electrodes",
    "Estimate",
    "Formula",
    "Inclusion",
    "InputError",
    "Mesh",
    "MeshError",
    "Protocol",
    "Reference",
    "Result",
    "Solution",
    "Study",
    "StudyWarning",
    "check",
    "compare",
    "converge",
    "load_result",
    "load_study",
    "run",
    "solve",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
