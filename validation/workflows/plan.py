"""Which solvers a ``run`` asks, and for what."""

from dataclasses import dataclass, field
from typing import Any

from ..files.study.sections import nearest
from ..files.study.settings import checked_options
from ..model.accuracy import Accuracy
from ..model.errors import InputError
from ..model.shapes import Ball
from ..model.study import Study
from ..solvers import registry
from ..solvers.interface import COMMON_OPTIONS, Settings, Solver

PROTOCOL_RELATIVE = 5e-3  # under a protocol, unless something else is asked for
BRIEF_SECONDS = 12.0  # for walks that the verdict does not rest on, at the usual time limit
EXTRA_TOLERANCE, EXTRA_SECONDS = 1e-4, 20.0


@dataclass
class Plan:
    """``steps`` gives each solver's options in the order of their turns. Those on ``standby`` come in only if the
    others cannot decide. ``brief`` solvers cannot resolve the question in their time, and ``unsupported`` says why
    the others have no turn."""

    study: Study
    options: dict[str, Any]
    steps: dict[str, Settings] = field(default_factory=dict)
    standby: list[Solver] = field(default_factory=list)
    brief: set[str] = field(default_factory=set)
    unsupported: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        known = [key for solver in registry.solvers() for key in solver.options]
        if unknown := [key for key in self.options if key not in known]:
            raise InputError(f"Unknown option {unknown[0]!r}. The nearest known one is {nearest(unknown[0], known)!r}.")
        reasons = {solver: solver.why_unsupported(self.study) for solver in registry.solvers()}
        core, self.standby, extras = (
            [solver for solver, reason in reasons.items() if solver.role == role and not reason]
            for role in ("core", "standby", "extra")
        )
        self.unsupported = {own.name: why for own, why in reasons.items() if why and own.role in ("core", "standby")}
        for solver in core:  # what one would refuse is found before another starts
            solver.pose(self.study, self.settings(solver))
        slow = [solver for solver in core if solver.statistical and self._is_too_slow(solver)]
        deciding = [solver for solver in core if solver not in slow]
        while len(deciding) < 2 and self.standby:
            deciding.append(self.standby.pop(0))
        if not deciding + slow + extras:
            raise InputError(
                "No solver takes this study. " + " ".join(f"{a}: {b}." for a, b in self.unsupported.items())
            )
        self.steps = {solver.name: self.options_of(solver) for solver in (*deciding, *slow)}
        for solver in slow if len(deciding) > 1 else ():
            if not self.fixes_work(solver):
                self.brief.add(solver.name)
                limit = self.settings(solver).get("max_seconds", registry.DEFAULT_SECONDS)
                self.steps[solver.name]["max_seconds"] = min(
                    limit, BRIEF_SECONDS * max(limit / registry.DEFAULT_SECONDS, 1)
                )
        for solver in extras:
            usual = {
                "tolerance": min(self.options.get("tolerance") or 1, EXTRA_TOLERANCE),
                "max_seconds": EXTRA_SECONDS,
            }
            self.steps[solver.name] = usual | dict(self.study.settings.get(solver.name, {}))

    def options_of(self, solver: Solver) -> Settings:
        """Its share of the run's options. Under a protocol, each measurement is asked for to its own size."""
        share = {key: own for key, own in self.options.items() if key in solver.options}
        share = checked_options(solver.name, share, f"the options of {solver.name}")
        given = {**self.study.settings.get(solver.name, {}), **share}
        if self.study.asked == "measurements" and not (
            solver.statistical or Accuracy.of(given) or self.fixes_work(solver)
        ):
            return share | {
                "relative": PROTOCOL_RELATIVE,
                "max_seconds": given.get("max_seconds", registry.DEFAULT_SECONDS),
            }
        return share

    def settings(self, solver: Solver) -> Settings:
        return registry.settings_for(self.study, solver.name, self.options_of(solver))

    def fixes_work(self, solver: Solver) -> bool:
        """Whether the user has said how much it is to do."""
        return bool(self._given(solver) & set(solver.work_options))

    def is_steered(self, solver: Solver) -> bool:
        """Whether the user has given it options of its own, so that a refusal is about those."""
        return bool(self._given(solver) - COMMON_OPTIONS.keys() - {"seed"})

    def _given(self, solver: Solver) -> set[str]:
        given = {key for key, own in self.options.items() if own is not None and key in solver.options}
        return given | self.study.settings.get(solver.name, {}).keys()

    def _is_too_slow(self, walks: Solver) -> bool:
        protocol, settings = self.study.asked == "measurements", self.settings(walks)
        if protocol and not isinstance(self.study.body, Ball):
            return True
        if self.fixes_work(walks):
            return False
        if protocol and not self._given(walks) & {"tolerance", "relative"}:
            settings = settings | {"relative": PROTOCOL_RELATIVE}
        return walks.cost(self.study, settings) > settings.get("max_seconds", registry.DEFAULT_SECONDS)
