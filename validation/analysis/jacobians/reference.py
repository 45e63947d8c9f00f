"""A Jacobian from the first solver that has one, held against the sum rule and a second method."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ...model.accuracy import Accuracy, largest_of, sizes_of
from ...model.errors import InputError
from ...model.jacobian import Jacobian, lengths, require_differentiable, require_room
from ...model.parameters import Parameters
from ...model.quantities import infinite
from ...model.shapes import Array
from ...model.study import Study
from ...solvers import registry
from ...solvers.interface import Runtime, Settings, Solver, VolumeSolver

SUM_RULE = 1e-3  # of the largest value. The rule holds on any mesh, so more than this is a fault
LOOSER = 2.0  # two methods confirm each other when they differ by no more than this many tolerances
LEAST_SECONDS = 20.0  # that the second method gets; otherwise as many as the first took


@dataclass(frozen=True, eq=False)
class CheckedJacobian:
    """``first`` is the result, and ``second`` that of another method, unless ``alone`` says why there is none."""

    first: Jacobian
    accuracy: Accuracy
    seconds: float
    second: Jacobian | None = None
    alone: str = ""

    @property
    def differences(self) -> tuple[Array, Array]:
        """The length of the two methods' difference in each row: of the conductivities', and of the contacts'."""
        own, other = self.first, self.second
        assert other is not None
        return lengths(own.conductivity - other.conductivity), lengths(own.contact_rows - other.contact_rows)

    @property
    def difference(self) -> float:
        """The largest among the conductivities' rows, each over its size."""
        return largest_of(self.differences[0] / sizes_of(lengths(self.first.conductivity)))

    @property
    def disputed(self) -> bool:
        """Whether the sum rule fails, or the two methods differ by more than their errors allow."""
        own, other = self.first, self.second
        if own.sum_rule > SUM_RULE or other is None:
            return own.sum_rule > SUM_RULE
        bars = (
            own.conductivity_error + other.conductivity_error,
            own.contact_impedance_error + other.contact_impedance_error,
        )
        return any((found > bar).any() for found, bar in zip(self.differences, bars))

    @property
    def confirmed(self) -> bool:
        if self.second is None or self.disputed:
            return False
        allowed = self.first.allowed(self.accuracy * LOOSER)
        return not any((found > most).any() for found, most in zip(self.differences, allowed))

    @property
    def exit_status(self) -> int:
        return 1 if self.disputed else 0 if self.first.converged else 3


def volume_solver(parameters: Parameters, replay: bool = False) -> VolumeSolver:
    """The one for converged answers, or with ``replay`` the one that repeats the user's own elements."""
    solver = next(
        own for own in registry.by_rank() if isinstance(own, VolumeSolver) and (own.role == "on request") == replay
    )
    _require_able(solver, parameters)
    return solver


def _require_able(solver: Solver, parameters: Parameters) -> None:
    require_differentiable(parameters.study)
    if reason := solver.why_no_jacobian(parameters):
        raise InputError(f"{solver.name} has no Jacobian for this study: {reason}.")


def require_finite(study: Study) -> None:
    if infinite(study, study.asked).all():
        raise InputError(
            "Every value takes the voltage of a point at which current enters, which is infinite in the limit. "
            "Give the electrodes a size."
        )


def settings_of(solver: Solver, parameters: Parameters, options: Settings) -> Settings:
    taken = {key: value for key, value in options.items() if key in solver.options}
    return {"max_seconds": registry.DEFAULT_SECONDS} | registry.settings_for(parameters.study, solver.name, taken)


def checked_jacobian(
    parameters: Parameters, solver: Solver, options: Settings, runtime: Runtime, cross_check: bool = True
) -> CheckedJacobian:
    """``options`` hold the accuracy of the rows."""
    _require_able(solver, parameters)
    if solver.role != "on request":
        require_finite(parameters.study)
    require_room(parameters.study, len(parameters))
    start, settings = time.perf_counter(), settings_of(solver, parameters, options)
    first = solver.jacobian(parameters, settings, _named(runtime, solver))
    found = CheckedJacobian(first, Accuracy.of(settings), time.perf_counter() - start)
    if solver.role == "on request":
        return replace(found, alone="a replay is exact for its mesh")
    return cross_checked(found, options, runtime) if cross_check else replace(found, alone="none was asked for")


def cross_checked(found: CheckedJacobian, options: Settings, runtime: Runtime) -> CheckedJacobian:
    """With that of a second method: if possible, one that shares nothing with the first."""
    if "interrupted" in found.first.notes:
        return replace(found, alone="the run was interrupted")
    parameters, solver, alone = found.first.parameters, registry.named(found.first.solver), "no other solver has one"
    seconds = min(max(found.seconds, LEAST_SECONDS), options.get("max_seconds") or np.inf)
    others = [own for own in registry.by_rank() if own is not solver and own.role != "on request"]
    for other in sorted(others, key=lambda own: own.name in solver.shares_with):
        if other.why_no_jacobian(parameters):
            continue
        asked = options | (found.accuracy * LOOSER).settings | {"max_seconds": seconds}
        try:
            second = other.jacobian(parameters, settings_of(other, parameters, asked), _named(runtime, other))
        except (InputError, TimeoutError) as error:
            alone = f"{other.name} gave none ({str(error).split('. ')[0]})"
        except KeyboardInterrupt:
            return replace(found, alone="the run was interrupted")
        else:
            return replace(found, second=second)
    return replace(found, alone=alone)


def _named(runtime: Runtime, solver: Solver) -> Runtime:
    say = runtime.progress
    return replace(runtime, progress=say and (lambda message: say(f"{solver.name}: {message}")))
