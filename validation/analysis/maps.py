"""Error maps: walks from points all over the body, beside the boundary elements' values at the same points.

They are a run of their own with a fixed number of paths, so they never drive the tolerance.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.shapes import Array, Mesh
from ..model.solution import Estimate, Solution
from ..model.study import Drive, Study
from ..solvers import registry
from ..solvers.interface import Runtime
from .comparison import Difference, potential_scale
from .sampling import walked_points

PATHS = {"exact": 8192, "network": 1024}  # from each point, under the schemes whose paths are cheap


@dataclass(frozen=True, eq=False)
class WalkedPoints:
    """One pattern's potential, or current density, at ``points``, from the boundary elements and from the walks."""

    points: Array
    reference: Estimate
    walked: Estimate
    difference: Difference

    @property
    def in_errors(self) -> Array:
        """The difference over its error: the standard error, the bias and the estimate together."""
        error = np.hypot(self.walked.error, self.walked.bias + self.reference.error)
        return self.difference.value / np.where(error > 0, error, np.inf)


def walk_maps(
    study: Study,
    reference: Solution,
    main: Solution,
    wall: Mesh,
    section: Mesh,
    pattern: int,
    paths: int | None,
    seconds: float,
    runtime: Runtime,
) -> dict[str, WalkedPoints]:
    """The maps ``electrodes``, ``surface``, ``slice`` and ``current_density``, as far as the study has them.

    Without a number of ``paths``, they take about ``seconds`` at most.
    """
    assert reference.potential_at is not None
    scheme = main.details["scheme"]
    on_electrodes, numbers, surface, inside = walked_points(study, wall, section, 900 if scheme == "exact" else 240)
    points = np.vstack([on_electrodes, surface, inside])
    impedances = study.contact_impedances[numbers - 1]
    across = on_electrodes[impedances > 0]
    driven, inherited = _one_pattern(study, main, pattern)
    settings = {key: main.settings[key] for key in ("threads", "scheme", "step", "local_time") if key in main.settings}
    settings |= {"scheme": scheme} if scheme == "network" else {}  # whose hubs end the points' paths soon
    settings |= {"paths": paths or PATHS.get(scheme, 256), "seed": (main.settings["seed"] + 2**62) % 2**63}
    solution, density = registry.path_solver().walk_from(
        driven,
        settings,
        points,
        across,
        max_seconds=None if paths else seconds,
        executor=runtime.executor,
        progress=runtime.progress,
    )
    if solution.partial:
        raise KeyboardInterrupt
    solution = replace(solution, trusted=main.trusted)  # its own few paths are allowed for below
    potentials = reference.potential_at(points).at(pattern)
    scale = potential_scale([reference])
    # An outcome rarer than about 3 in N may not have been met by a point's N paths, so its spread does not show it.
    unseen = 3 * 2 * scale * (len(points) + len(across)) / max(solution.details["paths"], 1)

    def compared(name: str, where: Array, own: Estimate, walked: Estimate, gain: Any, size: float) -> WalkedPoints:
        error = np.hypot(walked.error, gain * unseen) + gain * inherited[0]
        walked = Estimate(walked.value, error, walked.bias + gain * inherited[1])
        return WalkedPoints(where, own, walked, Difference.between(name, (reference, solution), (own, walked), size))

    ends = np.cumsum([0, len(on_electrodes), len(surface), len(inside)])
    maps = {
        name: compared(
            f"the map of the {name}", points[own], potentials.at(own), solution["probes"].at((0, own)), 1, scale
        )
        for name, own in zip(("electrodes", "surface", "slice"), map(slice, ends, ends[1:]))
        if len(points[own])
    }
    if density is not None and len(across):
        own = registry.surface_solver().current_density_at(reference, across).at(pattern)
        gain, size = 2 / impedances[impedances > 0], abs(own.value).max() or 1.0
        maps["current_density"] = compared("the map of the current density", across, own, density.at(0), gain, size)
    return maps


def _one_pattern(study: Study, main: Solution, pattern: int) -> tuple[Study, tuple[float, float]]:
    """The study with one pattern and no probes, and the error and bias that its potentials inherit.

    Driven currents are replaced by the voltages that the walks found for them, which spares walking from the
    electrodes again. By the maximum principle, no potential moves by more than those voltages' error.
    """
    drive, inherited = study.drive, (0.0, 0.0)
    if drive.voltages is not None:
        drive = replace(drive, voltages=np.atleast_2d(drive.voltages)[[pattern]])
    elif drive.by_current and study.electrode_count and not study.gap:
        voltages = main["voltages"].at(pattern)
        drive = Drive(voltages=voltages.value[None], flux=drive.flux)
        inherited = float(voltages.error.max()), float(voltages.bias.max())
    elif study.currents is not None:
        drive = Drive(currents=np.atleast_2d(study.currents)[[pattern]], flux=drive.flux)
    return replace(study, drive=drive, probes=study.probes[:0]), inherited
