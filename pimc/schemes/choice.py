"""Which scheme walks a problem."""

from ..errors import InputError
from ..problem import Problem
from ..shapes import size_of
from . import strip
from .exact import jumps as exact
from .exact import neumann
from .protocol import Scheme
from .stars.scheme import HubNetwork, WalkOnStars

SCHEMES = ("auto", "exact", "network", "stars", "strip")
LOCAL_TIMES = ("pullback", "occupation")
# Exact jumps slow down as the rate R/(σz) grows: gently if all electrodes share it, and otherwise in proportion.
# They also crawl over an electrode whose rate is far below the largest. Stars cost much the same at any rate.
FASTEST_SHARED_RATE, FASTEST_RATE, WIDEST_RATIO = 1e5, 2000, 300


def chosen_scheme(problem: Problem, name: str, local_time: str) -> Scheme:
    if name not in SCHEMES:
        raise InputError(f"The scheme {name!r} is none of {', '.join(SCHEMES)}. Choose one of those.")
    if local_time not in LOCAL_TIMES:
        raise InputError(f"The local time {local_time!r} is none of {', '.join(LOCAL_TIMES)}. Choose one of those.")
    if local_time == "occupation" and name != "strip":
        raise InputError("Only the strip scheme counts local time by occupation. Choose that scheme.")
    if name in ("auto", "exact") and neumann.applies(problem):
        return neumann.NeumannDraws(problem)
    if name == "auto":
        name = "network" if problem.count and problem.electrodes is None else "stars"
        name = "exact" if not exact.why_unsupported(problem) and _jumps_are_cheap(problem) else name
    if name == "network":
        if problem.electrodes is not None:
            raise InputError(
                "The network scheme walks in the whole body. Ask for all electrodes, or use the stars scheme."
            )
        return HubNetwork(problem)
    if name == "stars":
        return WalkOnStars(problem)
    if need := (exact if name == "exact" else strip).why_unsupported(problem):
        raise InputError(f"The {name} scheme needs {need}. Use the stars scheme, which solves any problem.")
    return exact.ExactJumps(problem) if name == "exact" else strip.StripWalk(problem, local_time == "occupation")


def _jumps_are_cheap(problem: Problem) -> bool:
    rates = size_of(problem.body) / (problem.conductivity * problem.impedances)
    if rates.min() == rates.max():
        return bool(rates.max() <= FASTEST_SHARED_RATE)
    return bool(rates.max() <= min(FASTEST_RATE, WIDEST_RATIO * max(rates.min(), 1)))
