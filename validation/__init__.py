"""Checked forward solutions: read a study, pose it to each solver, compare, draw and report.

>>> study = load_study("ball8")
>>> solutions = [solve(study, "bem"), solve(study, "pimc", seed=1)]
>>> compare(study, solutions).verdict
'agree'
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.comparison import Comparison, compare
    from .analysis.result import Result
    from .files.results import load_result
    from .files.study.loading import load_study
    from .model.errors import InputError, MeshError, StudyWarning
    from .model.formulas import Formula
    from .model.protocols import Protocol
    from .model.shapes import Ball, Cells, Cylinder, Disc, Mesh
    from .model.solution import Estimate, Solution
    from .model.study import Drive, Electrodes, Inclusion, Study
    from .solvers.interface import Solver
    from .solvers.registry import register
    from .workflows.check import Check, check
    from .workflows.check_jacobian import JacobianCheck
    from .workflows.converge import Convergence, converge
    from .workflows.jacobian import Sensitivity, jacobian
    from .workflows.reconstruct import Reconstruction, reconstruct
    from .workflows.reference import Reference
    from .workflows.refine import Refinement, refine_model
    from .workflows.run import run
    from .workflows.solve import solve

# Each name is imported when it is first used, so that --help and the pytest plugin start at once.
_MODULES = {
    "analysis.comparison": ("Comparison", "compare"),
    "analysis.result": ("Result",),
    "files.results": ("load_result",),
    "files.study.loading": ("load_study",),
    "model.errors": ("InputError", "MeshError", "StudyWarning"),
    "model.formulas": ("Formula",),
    "model.protocols": ("Protocol",),
    "model.solution": ("Estimate", "Solution"),
    "model.shapes": ("Ball", "Cells", "Cylinder", "Disc", "Mesh"),
    "model.study": ("Drive", "Electrodes", "Inclusion", "Study"),
    "solvers.interface": ("Solver",),
    "solvers.registry": ("register",),
    "workflows.check": ("Check", "check"),
    "workflows.check_jacobian": ("JacobianCheck",),
    "workflows.converge": ("Convergence", "converge"),
    "workflows.jacobian": ("Sensitivity", "jacobian"),
    "workflows.reconstruct": ("Reconstruction", "reconstruct"),
    "workflows.reference": ("Reference",),
    "workflows.refine": ("Refinement", "refine_model"),
    "workflows.run": ("run",),
    "workflows.solve": ("solve",),
}
__all__ = [
    "Ball",
    "Cells",
    "Check",
    "Comparison",
    "Convergence",
    "Cylinder",
    "Disc",
    "Drive",
    "Electrodes",
    "Estimate",
    "Formula",
    "Inclusion",
    "InputError",
    "JacobianCheck",
    "Mesh",
    "MeshError",
    "Protocol",
    "Reconstruction",
    "Reference",
    "Refinement",
    "Result",
    "Sensitivity",
    "Solution",
    "Solver",
    "Study",
    "StudyWarning",
    "check",
    "compare",
    "converge",
    "jacobian",
    "load_result",
    "load_study",
    "reconstruct",
    "refine_model",
    "register",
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
