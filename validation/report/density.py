"""The current density on one electrode, as the local integral equation gives it."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..model.solution import Solution
from ..model.study import Study

NAME = "current_density"


def draw_density(study: Study, solution: Solution, pattern: int, path: Path) -> None:
    """A map, and the profiles across and up the electrode with their errors. ``pattern`` counts from 0."""
    rings = len(solution.details["rim_shares"])
    places = np.reshape(solution.details["density_places"], (rings, -1, 2)) / study.unit
    values, errors = (own[pattern].reshape(rings, -1) for own in (solution[NAME].value, solution.error_bar(NAME)))
    figure = Figure(figsize=(10, 4.2), dpi=110, layout="constrained")
    plan, profiles = figure.subplots(1, 2)
    closed = np.r_[: values.shape[1], 0]
    shown = plan.pcolormesh(*places[:, closed].transpose(2, 0, 1), values[:, closed], shading="gouraud")
    figure.colorbar(shown, label="A/m²")
    plan.set(aspect=1, xlabel=f"across ({study.length_unit})", ylabel=f"up ({study.length_unit})")
    plan.locator_params(nbins=4)
    quarter = values.shape[1] // 4
    for axis, label in enumerate(("across", "up")):
        x, y, error = (
            np.r_[own[:0:-1, (axis + 2) * quarter], own[:, axis * quarter]]
            for own in (places[..., axis], values, errors)
        )
        profiles.plot(x, y, marker="o", ms=3, label=label)
        profiles.fill_between(x, y - error, y + error, alpha=0.25)
    profiles.set(xlabel=f"from the middle ({study.length_unit})", ylabel="A/m², ± two standard errors plus bias")
    profiles.grid(alpha=0.3)
    profiles.legend()
    figure.suptitle(
        f"Current density into electrode {solution.settings['only_electrodes'][0]}, in pattern {pattern + 1}"
    )
    figure.savefig(path, format="png")
