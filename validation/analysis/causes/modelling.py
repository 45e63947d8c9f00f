"""Mistakes in posing the problem: a wrong parameter, or another model of the electrodes. Each needs new solves."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model import geometry
from ...model.errors import InputError
from ...model.quantities import MATRICES
from ...model.shapes import Array, Cells
from ...model.study import Drive, Electrodes, Study
from ...solvers import registry
from ...solvers.interface import Solver
from ..checking.candidate import Candidate
from ..checking.reference import Answer, values_of
from .blame import free, likeliest_electrodes, measured
from .cause import Cause

# What stands in for a point, in an electrode's radii: for a solver that needs no mesh, and for one that does.
POINT_SIZE, MESHED_POINT_SIZE = 0.01, 0.2
_STEP, _LONGEST_STEP = 0.3, 2.3  # in the logarithm of a parameter


@dataclass(frozen=True)
class Parameter:
    """``varied`` gives the study with the parameter multiplied by a factor between ``least`` and ``most``."""

    kind: str
    varied: Callable[[float], Study]
    text: Callable[[float], str]
    least: float = 1e-7
    most: float = 1e7


@dataclass(eq=False)
class Variants:
    """Solves variants of the study with the reference's solver. Past ``deadline`` it raises TimeoutError."""

    reference: Answer
    candidate: Candidate
    expected: Array
    tolerance: float
    deadline: float

    def causes(self) -> Iterator[Cause]:
        study = self.study
        right = self._free(self.expected)
        if not 0.3 < np.vdot(right, self._given).real / (np.linalg.norm(right) ** 2 or 1) < 3:
            yield from self._length_units()
        if study.electrodes is not None and not study.point_electrodes.all():
            yield from self._single_contacts(study.electrodes)
            yield from self._models(study.electrodes)
        for parameter in _parameters(study):
            with suppress(InputError):
                yield self._fitted(parameter)

    @cached_property
    def study(self) -> Study:
        study = self.reference.study
        return replace(
            study, settings={}, probes=study.probes if self.candidate.quantity == "probes" else study.probes[:0]
        )

    @cached_property
    def _solver(self) -> Solver:
        assert self.reference.solution is not None
        return registry.named(self.reference.solution.solver)

    @cached_property
    def _given(self) -> Array:
        return self._free(self.candidate.values)

    def _free(self, values: Array) -> Array:
        return free(self.study, self.candidate.quantity, values)

    def _misfit(self, values: Array) -> float:
        return float(np.linalg.norm(self._free(self.candidate.values - values)))

    def _solved(self, study: Study, fine: bool = False) -> Array:
        if (seconds := self.deadline - time.monotonic()) <= 0:
            raise TimeoutError
        options: dict[str, float] = {"tolerance": float(np.clip(self.tolerance / 10, 1e-7, 1e-4)), "max_seconds": 5}
        if self._solver.coarsest:
            options = (
                {"tolerance": self.tolerance / 2, "max_seconds": seconds / 2} if fine else dict(self._solver.coarsest)
            )
        voltages = study.drive.voltages if study.gap else None
        if voltages is not None:
            # The gap model takes only currents, but its conductance matrix answers any voltages.
            study = replace(study, drive=Drive(currents=np.zeros((1, study.electrode_count))))
        solution = registry.solve(study, self._solver.name, options)
        if solution.partial:
            raise KeyboardInterrupt
        if voltages is not None and self.candidate.quantity not in MATRICES:
            return voltages @ solution["conductance"].value
        estimate = values_of(solution, self.candidate)
        assert estimate is not None
        return estimate.value

    @cached_property
    def _coarse_error(self) -> Array:
        return self._solved(self.study) - self.expected if self._solver.coarsest else np.zeros_like(self.expected)

    def _predicted(self, study: Study) -> Array:
        """A solver with meshes uses its coarsest mesh, whose error is known from the study itself."""
        values = self._solved(study)
        return values - self._coarse_error * np.linalg.norm(np.nan_to_num(values)) / (
            np.linalg.norm(np.nan_to_num(self.expected)) or 1
        )

    def _promising(self, values: Array) -> bool:
        """Whether a coarse prediction is worth a solve in full."""
        return bool(self._solver.coarsest) and self._misfit(values) < 0.3 * self._misfit(self.expected)

    def _settled(self, study: Study) -> Array:
        values = self._predicted(study)
        return self._solved(study, fine=True) if self._promising(values) else values

    def _length_units(self) -> Iterator[Cause]:
        """Lengths s times too large act as s times the conductivity and 1/s² of the contact impedance."""
        study = self.study
        if study.electrodes is None or study.drive.flux or self.candidate.quantity == "mean_current_density":
            return
        for scale in dict.fromkeys([1 / study.unit, 1e3, 1e2, 1e-2, 1e-3]):
            if scale != 1:
                electrodes = replace(study.electrodes, contact_impedance=study.contact_impedances / scale**2)
                with suppress(InputError):
                    values = self._settled(replace(_conducting(study, scale, everywhere=True), electrodes=electrodes))
                    yield Cause("unit", f"all lengths are {scale:g} times the study's: a wrong length unit", values)

    def _single_contacts(self, electrodes: Electrodes) -> Iterator[Cause]:
        study = self.study
        if study.gap or study.electrode_count < 3:
            return
        for number in self._suspect_contacts():
            given = study.contact_impedances
            start = given[number] or abs(given).max() or _usual_impedance(study)

            def varied(factor: float, number: int = number, start: complex = start) -> Study:
                impedances = np.where(
                    np.arange(study.electrode_count) == number, start * factor, study.contact_impedances
                )
                return replace(study, electrodes=replace(electrodes, contact_impedance=impedances))

            def text(factor: float, number: int = number, start: complex = start) -> str:
                right = study.contact_impedances[number]
                ratio = f" ({factor:.3g} times as much)" if right else ""
                found = f"{start * factor:.3g} Ω·m², not {right:.3g}{ratio}"
                return f"the contact impedance of electrode {number + 1} is {found}"

            with suppress(InputError):
                first = self.expected if given[number] else self._predicted(varied(1))
                yield self._fitted(Parameter("contact impedance", varied, text), first)

    def _suspect_contacts(self) -> list[int]:
        """The electrodes whose contact alone could make most of the difference. Each costs several solves."""
        study, quantity = self.study, self.candidate.quantity
        if quantity not in ("voltages", "currents", "measurements", *MATRICES):
            return []
        difference = self._free(self.candidate.values - self.expected)
        likeliest = likeliest_electrodes(study, quantity, difference, 3)
        drops = [self._free(self._series_drop(number)) for number in likeliest]
        if any(own.any() for own in drops):
            shares = [abs(np.vdot(own, difference)) / (np.linalg.norm(own) or 1) for own in drops]
            return [likeliest[int(np.argmax(shares))]] if max(shares) > 0.75 * np.linalg.norm(difference) else []
        # Nothing is measured on a driven electrode, so a contact acts only through the current that it shunts. That
        # shows most on its neighbours. A difference that is spread evenly over all electrodes has another cause.
        if quantity != "measurements":
            return []
        shares = (
            (abs(study.measurement_weights).T @ abs(difference) ** 2).reshape(-1, study.electrode_count).sum(axis=0)
        )
        return likeliest[:4] if shares.max() > 1.2 * shares.mean() else []

    def _series_drop(self, number: int) -> Array:
        """The change from a small resistor in series with one electrode, but for its size."""
        study, quantity, solution = self.study, self.candidate.quantity, self.reference.solution
        assert solution is not None
        own = np.arange(study.electrode_count) == number
        if quantity in ("currents", "conductance"):
            row = solution["conductance"].value[number] if "conductance" in solution else own
            return np.outer(self.expected[:, number], row)
        return np.outer(own, own) * 1.0 if quantity == "resistance" else measured(study, quantity, study.currents * own)

    def _models(self, electrodes: Electrodes) -> Iterator[Cause]:
        study, quantity = self.study, self.candidate.quantity
        shunt = replace(electrodes, contact_impedance=0.0, gap=False)
        if study.gap or study.contact_impedances.any():
            text = "the electrodes follow the shunt model, with no contact impedance"
            with suppress(InputError):
                yield Cause("shunt", text, self._settled(replace(study, electrodes=shunt)))
        by_matrix = study.drive.voltages is not None and study.is_linear and quantity in ("currents", *MATRICES)
        if not (study.drive.by_current or by_matrix):
            return
        if not study.gap:
            text = "the electrodes follow the gap model, with the current spread evenly and no contact impedance"
            with suppress(InputError):
                yield Cause("gap", text, self._settled(replace(study, electrodes=replace(shunt, gap=True))))
        with suppress(InputError):
            yield from self._points()

    def _points(self) -> Iterator[Cause]:
        """A point's own resistance is infinite, so in a program it is whatever the mesh makes it, and is fitted."""
        study, quantity = self.study, self.candidate.quantity
        if isinstance(study.body, Cells) or study.dimension == 2:  # which have no small discs to stand for points
            return
        centres, radii = geometry.electrode_discs(study)
        size = MESHED_POINT_SIZE if self._solver.coarsest else POINT_SIZE
        points = replace(study, electrodes=Electrodes(centres, radii * size, gap=True))
        text, count = "the electrodes are points", study.electrode_count
        if study.drive.by_current:
            values, currents = self._settled(points), study.currents
            if currents is None or quantity not in ("voltages", "measurements"):
                yield Cause("point", text, values)
                return
            own = [currents * (np.arange(count) == electrode) for electrode in range(count)]
            own = [study.measurement_weights @ drop.ravel() if quantity == "measurements" else drop for drop in own]
            columns = np.array([self._free(drop).ravel() for drop in own if drop.any()]).reshape(-1, values.size)
            if 3 * len(columns) > values.size:
                columns = columns.sum(axis=0, keepdims=True)

            def with_own_resistances(base: Array) -> Array:
                weights = np.linalg.lstsq(columns.T, self._free(self.candidate.values - base).ravel())[0]
                return base + (weights @ columns).reshape(base.shape)

            # So much freedom repairs any error on the driven electrodes, so the evidence must come from the others.
            values = with_own_resistances(values)
            if self._misfit(values) < 0.3 * self._misfit(with_own_resistances(self.expected)):
                yield Cause("point", text, values, len(columns))
        else:

            def varied(factor: float) -> Study:
                return replace(points, electrodes=Electrodes(centres, radii * 0.1 * factor, gap=True))

            yield self._fitted(Parameter("point", varied, lambda _: text, 1e-3, 2.0), self._predicted(varied(1)))

    def _fitted(self, parameter: Parameter, start: Array | None = None) -> Cause:
        """The Gauss–Newton method with secants, in the logarithm of the factor."""
        if start is None and parameter.kind == "contact impedance" and not self.study.contact_impedances.any():
            start = self._predicted(parameter.varied(1))
        tried = {
            0.0: self.expected if start is None else start,
            -_STEP: self._predicted(parameter.varied(np.exp(-_STEP))),
        }
        low, high = np.log([parameter.least, parameter.most])
        for _ in range(14):
            best = min(tried, key=lambda x: self._misfit(tried[x]))
            other = min(tried.keys() - {best}, key=lambda x: abs(x - best))
            slope = (tried[other] - tried[best]) / (other - best)
            step = self._step(tried[best], slope)
            left = self._misfit(tried[best] + step * slope)
            hopeless = left > 0.8 * self._misfit(self.expected) and abs(step) < _LONGEST_STEP
            x = float(np.clip(best + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), low, high))
            if hopeless or left > 0.95 * self._misfit(tried[best]) or abs(x - best) < 1e-5:
                break
            x = (x + best) / 2 if x in tried else x
            try:
                tried[x] = self._predicted(parameter.varied(np.exp(x)))
            except InputError:  # The electrodes have grown into each other.
                high = (best + x) / 2
        best = min(tried, key=lambda x: self._misfit(tried[x]))
        values = tried[best]
        if self._promising(values):
            values = self._solved(parameter.varied(np.exp(best)), fine=True)
            step = float(np.clip(self._step(values, slope), -0.1, 0.1))
            best, values = best + step, values + step * slope
        return Cause(parameter.kind, parameter.text(np.exp(best)), values, 1)

    def _step(self, values: Array, slope: Array) -> float:
        along = self._free(slope)
        return float(
            np.vdot(along, self._free(self.candidate.values - values)).real / (np.vdot(along, along).real or 1)
        )


def _conducting(study: Study, factor: float, everywhere: bool) -> Study:
    inclusions = tuple(
        replace(own, conductivity=own.conductivity * factor) if own.conductivity is not None and everywhere else own
        for own in study.inclusions
    )
    return replace(study, conductivity=study.conductivity * factor, inclusions=inclusions)


def _usual_impedance(study: Study) -> float:
    """One that has some effect, to start a fit from where the study has none."""
    return float(0.3 * geometry.electrode_discs(study)[1].mean() / np.abs(study.background).max())


def _parameters(study: Study) -> Iterator[Parameter]:
    def conductivity_text(factor: float) -> str:
        if np.ndim(study.conductivity):
            return f"every conductivity is {factor:.3g} times the study's"
        return f"the conductivity is {study.conductivity * factor:.3g} S/m, not {study.conductivity:.3g}"

    yield Parameter(
        "conductivity",
        lambda factor: _conducting(study, factor, everywhere=False),
        conductivity_text,
    )
    if any(own.conductivity is not None for own in study.inclusions):
        yield Parameter(
            "conductivity",
            lambda factor: _conducting(study, factor, everywhere=True),
            lambda factor: f"every conductivity is {factor:.3g} times the study's",
        )
    if (electrodes := study.electrodes) is None or study.point_electrodes.all():
        return
    given = study.contact_impedances
    impedances = given if given.any() else _usual_impedance(study) + given

    def impedance_text(factor: float) -> str:
        if (impedances != impedances[0]).any():
            return f"the contact impedances are {factor:.3g} times the study's"
        return f"the contact impedance is {impedances[0] * factor:.3g} Ω·m², not {given[0]:.3g}"

    yield Parameter(
        "contact impedance",
        lambda factor: replace(study, electrodes=replace(electrodes, contact_impedance=impedances * factor, gap=False)),
        impedance_text,
    )
    sizes = {name: own for name in ("radius", "width", "height") if (own := getattr(electrodes, name)) is not None}

    def size_text(factor: float) -> str:
        hint = " (a diameter for a radius, or the reverse?)" if abs(abs(np.log2(factor)) - 1) < 0.05 else ""
        return f"the electrode size is {factor:.3g} times the study's{hint}"

    if sizes:
        yield Parameter(
            "electrode size",
            lambda factor: replace(
                study, electrodes=replace(electrodes, **{name: np.asarray(own) * factor for name, own in sizes.items()})
            ),
            size_text,
            0.2,
            12.0,
        )
