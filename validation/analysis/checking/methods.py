"""Which solvers to ask for a reference and for its cross-check, and in what order."""

from ...model.accuracy import Accuracy
from ...model.solution import Solution
from ...model.study import Study
from ...solvers import registry
from ...solvers.interface import Settings, Solver
from ..pairing import are_independent

# Estimates of cost are rough. Within this factor or these seconds of the cheapest, the better rank goes first.
_LIKE_FACTOR, _LIKE_SECONDS = 2.0, 10.0
_FAINTNESS = 0.01  # about how small the smaller differences are, beside their measurements


def able(study: Study) -> list[Solver]:
    return [own for own in registry.by_rank() if own.role != "on request" and not own.why_unsupported(study)]


def for_reference(study: Study, settings: Settings, difference: bool = False) -> list[Solver]:
    ordered = _cheapest_first([own for own in able(study) if not own.statistical], study, settings)
    return sorted(ordered, key=lambda own: difference and meshes_apart(own))


def meshes_apart(solver: Solver) -> bool:
    """Whether it solves the two states of a difference on meshes of their own, so that its errors do not cancel."""
    return bool(solver.coarsest) and type(solver).solve_difference is Solver.solve_difference


def for_cross_check(study: Study, reference: Solution, settings: Settings, seconds: float) -> list[Solver]:
    """Those that can meet the settings in time. One that shares a mesh with the reference waits for the others."""

    def cost(solver: Solver) -> float:
        if "baseline" not in reference.details or not (solver.statistical or meshes_apart(solver)):
            return solver.cost(study, settings)
        return 4 * solver.cost(study, (Accuracy.of(settings) * _FAINTNESS).settings)  # two states, each solved twice

    timely = [own for own in others(study, reference) if cost(own) <= seconds]
    ordered = _cheapest_first(timely, study, settings)
    return sorted(
        ordered, key=lambda own: (own.statistical, share_a_mesh(own.name, reference) and not reference.proved)
    )


def others(study: Study, reference: Solution) -> list[Solver]:
    """Every other solver, the independent ones first."""
    found = [own for own in able(study) if own.name != reference.solver]
    return sorted(found, key=lambda own: share_a_mesh(own.name, reference))


def share_a_mesh(name: str, reference: Solution) -> bool:
    return not are_independent(name, reference.solver)


def why_no_other(study: Study, reference: Solution | None = None) -> str:
    """What keeps each solver that has error estimates from the study."""
    reasons: dict[str, list[str]] = {}
    for own in registry.by_rank():
        wanted = (
            own.role != "on request" and not own.statistical and (reference is None or own.name != reference.solver)
        )
        if wanted and own.coarsest and (reason := own.why_unsupported(study)):
            reasons.setdefault(reason, []).append(own.name)
    return "; ".join(f"{' and '.join(names)} cannot take it, as {reason}" for reason, names in reasons.items())


def _cheapest_first(solvers: list[Solver], study: Study, settings: Settings) -> list[Solver]:
    costs = {own.name: own.cost(study, settings) for own in solvers}
    least = min(costs.values(), default=0)
    like = max(_LIKE_FACTOR * least, least + _LIKE_SECONDS)
    return sorted(solvers, key=lambda own: (max(costs[own.name], like), own.rank))
