"""Assertions for regression tests. The pytest plugin's ``eit`` fixture is a ``Referee``."""

import contextlib
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .analysis.convergence.series import slope
from .files.folder import atomic
from .files.outputs import REPORT_FILE
from .files.results import load_result, result_text, versions
from .files.study.loading import StudyLike, load_study
from .model.errors import InputError
from .model.fingerprint import fingerprint
from .report.check import output_folder, write_check
from .report.jacobian_check import write_jacobian_check
from .report.page import Table
from .workflows.check import Check, check
from .workflows.check_jacobian import JacobianCheck
from .workflows.reference import Reference

__all__ = ["Referee", "References"]


class References:
    """Call it with a study for its ``Reference``. With a ``folder``, they are kept from one process to the next."""

    def __init__(self, folder: str | Path | None = None) -> None:
        self._folder = None if folder is None else Path(folder)
        self._known: dict[Any, Reference] = {}

    def __call__(self, study: StudyLike) -> Reference:
        study = load_study(study)
        key = fingerprint(study) or study
        if key not in self._known:
            self._known[key] = Reference(study)
            if (path := self._path(key)) and path.exists():
                with contextlib.suppress(InputError):  # A damaged file is solved again.
                    self._known[key].adopt(load_result(path))
        return self._known[key]

    def save(self) -> None:
        """Store what has been solved, except a reference that its cross-check disputes."""
        for key, reference in self._known.items():
            fresh = any(own and own.native for own in (reference.solution, reference.witness))
            if fresh and (path := self._path(key)) and not (reference.witness and reference.disputed):
                with contextlib.suppress(OSError), atomic(path) as scratch:
                    scratch.write_text(result_text(reference.result(), path.parent), encoding="utf-8")

    def _path(self, key: Any) -> Path | None:
        if self._folder is None or not isinstance(key, str):
            return None
        self._folder.mkdir(parents=True, exist_ok=True)
        return self._folder / f"{versions()['eit-bempp']}-{key[:32]}.json"


class Referee:
    """Assertions that print their tables when they fail, and leave a report with its pictures under ``output``.

    A solver is any callable from a ``Study`` to what ``check`` takes: an array, a ``Solution`` or a file's path.
    Further ``options``, such as ``relative`` and ``replay``, are those of ``check``, and so are the defaults.
    """

    def __init__(self, output: str | Path | None = None, references: References | None = None) -> None:
        self._output, self.reference = output, references or References()

    def assert_agrees(
        self, study: StudyLike, solver: Any = None, *, tolerance: float | None = None, **options: Any
    ) -> Check | JacobianCheck:
        """The verdict on ``solver(study)``, or on a result that stands in its place, is ``agree``.

        With neither, it is that on the data in a model's file. pyEIT's ``EITForward`` is its own solver.
        """
        __tracebackhide__ = True
        method = "compute_jac" if options.get("quantity") == "jacobian" else "solve_eit"
        if solver is None and (forward := getattr(study, method, None)):
            solver = forward()
        study = load_study(study)
        results = () if solver is None else (solver(study) if callable(solver) else solver,)
        outcome = check(study, *results, tolerance=tolerance, reference=self.reference(study), **options)
        if outcome.verdict != "agree":
            raise self._failure(f"the verdict is {outcome.verdict}, with an error of {outcome.error:.1e}", outcome)
        return outcome

    def assert_converges(
        self,
        study: StudyLike,
        solver: Callable[[Any, float], Any],
        *,
        sizes: Sequence[float],
        order: float,
        tolerance: float | None = None,
        **options: Any,
    ) -> Check:
        """The error of ``solver(study, size)`` falls at ``order`` or faster, and ends within ``tolerance``."""
        __tracebackhide__ = True
        if len(sizes) < 3:
            raise InputError("An order of convergence needs three sizes or more.")
        study = load_study(study)
        results = [solver(study, size) for size in sizes]
        outcome = check(study, *results, tolerance=tolerance, sizes=sizes, reference=self.reference(study), **options)
        assert isinstance(outcome, Check) and outcome.trend is not None
        faults = []
        if not np.isfinite(outcome.trend.order):
            faults.append("the errors are lost in the reference's own, so lower the tolerance or use coarser meshes")
        elif outcome.trend.order < order:
            faults.append(f"the observed order is {outcome.trend.order:.2f}, below {order:g}")
        if outcome.trend.tends == "wrong":
            faults.append("the series tends to a wrong answer")
        if outcome.verdict != "agree":
            faults.append(f"the verdict is {outcome.verdict}, with an error of {outcome.error:.1e} on the finest mesh")
        if faults:
            raise self._failure("; ".join(faults), outcome)
        return outcome

    def assert_slope(self, sizes: ArrayLike, errors: ArrayLike, *, expected: float, within: float) -> float:
        """The slope of ``errors`` against ``sizes`` on a log-log plot, such as −1/2 against a number of samples."""
        __tracebackhide__ = True
        from .report.plots import Panel, log_log

        x, y = np.asarray(sizes, float), np.asarray(errors, float)
        if x.ndim != 1 or x.shape != y.shape or len(set(x)) < 3 or not (np.isfinite([x, y]) & (x > 0) & (y > 0)).all():
            raise InputError("A slope needs three sizes or more, and an error for each, all positive and finite.")
        if abs((found := slope(x, y)) - expected) <= within:
            return found
        picture = self._folder() / "slope.png"
        picture.write_bytes(log_log([Panel("size", "error", {f"slope {found:.2f}": (x, y)})]))
        table = Table("Errors", [["size", "error"], *([f"{a:g}", f"{b:.2e}"] for a, b in zip(x, y))])
        raise AssertionError(
            f"the slope is {found:.2f}, not {expected:g} ± {within:g}\n\n{table.text()}\n\nSee {picture}"
        )

    def _folder(self) -> Path:
        """A new one for each failure."""
        if self._output is not None:
            Path(self._output).mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix="eit-", dir=self._output))

    def _failure(self, reason: str, outcome: Check | JacobianCheck) -> AssertionError:
        with output_folder(self._folder(), []) as folder:
            if isinstance(outcome, JacobianCheck):
                write_jacobian_check(folder, outcome, [None], {})
            else:
                write_check(folder, outcome, [None], {})
        return AssertionError(f"{reason}\n\n{outcome}\n\nSee {folder.path / REPORT_FILE}")
