"""The electrode model as Bempp's own objects, for Bempp's solvers and for changing its terms."""

import time
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from .assembly.grids import bempp, broken_p1_space, constants_space
from .compiled import Array, serial_blas
from .cost import cost_of
from .discretisation import Discretisation
from .equation import ACCURACY, Equation, require_assembler
from .errors import InputError
from .level import Level, results
from .loads import Terminals
from .problem import Problem

_discrete = bempp.assembly.discrete_boundary_operator


class ElectrodeModel:
    """The equation that ``solve`` solves, on the mesh of one ``level``, as a Bempp ``BlockedOperator``.

    ``spaces`` has the unknowns by name, in the order of the blocks. Each row is tested in its own space. Those that
    the problem does not have are left out:

    - ``"potential"``: u, on bare surface and between regions.
    - ``"current_density"``: j, on electrodes and conductors.
    - ``"voltages"``: a constant on each floating conductor, and on each electrode that is driven by its current. Where
      nothing else sets the ground, the first of them is held at 0.
    - ``"offset"``: the constant λ, whose row makes the currents sum to zero.

    Level −1 with ``graded=False`` keeps a given mesh as it is, unless its triangles are large or its flat faces have
    slivers. ``assembler`` is as in ``solve``. Bempp's ``lu`` needs a dense one.
    """

    @serial_blas()
    def __init__(
        self,
        problem: Problem,
        level: int = 0,
        *,
        graded: bool = True,
        assembler: str = "fast",
        threads: int | None = None,
    ) -> None:
        start = time.perf_counter()
        require_assembler(assembler)
        surfaces = problem.surfaces(level, graded)
        cost = cost_of(problem, surfaces, assembler)
        if reason := cost.refusal():
            raise InputError(reason)
        mesh = Discretisation(problem, surfaces)
        self.problem, self.grid = problem, mesh.space.grid
        self._level, self._assembler, self._accuracy = level, cost.assembler, ACCURACY * 0.5**level
        self._equation, self._terminals = Equation(mesh, cost.assembler, threads, self._accuracy), Terminals(mesh)
        self._loads, (self._given, self._free, self._wanted) = self._terminals.loads(), self._terminals.given()
        self._indices, self.spaces = self._blocks(mesh)
        self.operator = self._blocked()
        self._seconds = time.perf_counter() - start

    def _blocks(self, mesh: Discretisation) -> tuple[list[Array], dict[str, Any]]:
        """Where each block lies in a vector of x, λ and the free voltages, and its space."""
        surface, conducting, tags = mesh.surface, mesh.conducting[mesh.dofs[:, 0]], self._terminals.tags[self._free]
        numbers = np.full(surface.tags.max() + 1, -1)
        numbers[tags] = np.arange(len(tags))
        blocks: dict[str, tuple[Array, Callable[[], Any]]] = {
            "potential": (
                np.flatnonzero(~mesh.conducting),
                lambda: broken_p1_space(self.grid, ~conducting, surface.patches),
            ),
            "current_density": (
                np.flatnonzero(mesh.conducting),
                lambda: broken_p1_space(self.grid, conducting, surface.patches),
            ),
            "voltages": (
                mesh.size + 1 + np.arange(len(tags)),
                lambda: constants_space(self.grid, numbers[surface.tags]),
            ),
            "offset": (np.array([mesh.size]), lambda: constants_space(self.grid, 0 * surface.tags)),
        }
        present = {name: block for name, block in blocks.items() if len(block[0])}
        return [indices for indices, _ in present.values()], {name: space() for name, (_, space) in present.items()}

    def _blocked(self) -> Any:
        equation, mesh, free = self._equation, self._equation.mesh, self._free
        voltages = equation.residual(self._loads.combined(np.eye(len(self._given))[:, free])) if len(free) else None
        right = np.zeros((mesh.size + 1, 0)) if voltages is None else voltages
        below = np.pad(self._terminals.members[:, free].T * mesh.weights, ((0, 0), (0, 1 + len(free))))
        matrix = np.vstack([np.hstack([equation.matrix(), right]), below]) if equation.dense else None

        def block(rows: Array, columns: Array) -> Any:
            if matrix is not None:
                return _discrete.DenseDiscreteBoundaryOperator(matrix[np.ix_(rows, columns)])

            def matvec(part: Array) -> Array:
                x = np.zeros((below.shape[1], 1), part.dtype)
                x[columns, 0] = part.ravel()
                return np.vstack([equation.apply(x[: len(right)]) + right @ x[len(right) :], below @ x])[rows]

            dtype, shape = np.result_type(mesh.jump, mesh.impedance), (len(rows), len(columns))
            return _discrete.GenericDiscreteBoundaryOperator(SimpleNamespace(dtype=dtype, shape=shape, matvec=matvec))

        operator = bempp.BlockedOperator(len(self.spaces), len(self.spaces))
        for i, (rows, dual) in enumerate(zip(self._indices, self.spaces.values())):
            for j, (columns, domain) in enumerate(zip(self._indices, self.spaces.values())):
                operator[i, j] = _operator(domain, dual, block(rows, columns))
        return operator

    def identity(self, name: str) -> Any:
        """The identity on one of the ``spaces``. It equals Bempp's, which compiles in every new process."""
        if name not in self.spaces:
            raise InputError(f"The model has no space {name!r}. Name one of {', '.join(self.spaces)}.")
        return _operator(self.spaces[name], self.spaces[name], self.spaces[name].mass_matrix())

    @serial_blas()
    def rhs(self, pattern: int = 0) -> list[Any]:
        """The right-hand side of one pattern, as a ``GridFunction`` for each block."""
        if not 0 <= pattern < self._given.shape[1]:
            raise InputError(f"The patterns count from 0 to {self._given.shape[1] - 1}; there is no {pattern}.")
        given = self._loads.combined(self._given[:, [pattern]])
        missing = self._wanted[:, [pattern]] - self._terminals.currents(given)
        vector = np.vstack([-self._equation.residual(given), missing[self._free]])[:, 0]
        spaces = self.spaces.values()
        return [bempp.GridFunction(space, projections=vector[own]) for own, space in zip(self._indices, spaces)]

    @serial_blas()
    def results(self, *solutions: Sequence[Any]) -> Level:
        """The electrodes' values and the potentials, from the list of grid functions that solves each pattern."""
        shapes = [[len(getattr(own, "coefficients", ())) for own in solution] for solution in solutions]
        if shapes != [[len(own) for own in self._indices]] * self._given.shape[1]:
            raise InputError(
                f"Give a solution for each of the {self._given.shape[1]} patterns, as arguments, each a list of "
                f"{len(self.spaces)} grid functions in the model's spaces."
            )
        blocks = np.column_stack([np.concatenate([own.coefficients for own in solution]) for solution in solutions])
        equation, amplitudes = self._equation, self._given.astype(blocks.dtype)
        x, amplitudes[self._free] = np.split(
            blocks[np.argsort(np.concatenate(self._indices))], [equation.mesh.size + 1]
        )
        fields = self._loads.combined(amplitudes).plus(equation.fields(x))
        values, largest, traces, _ = results(self._terminals, fields, True, equation.threads)
        return Level(
            level=self._level,
            surface=equation.mesh.surface,
            assembler=self._assembler,
            values=values,
            seconds=self._seconds,
            iterations=0,
            converged=True,
            defect=equation.defect,
            accuracy=self._accuracy,
            largest_potential=largest,
            _traces=traces,
        )


def _operator(domain: Any, dual: Any, weak_form: Any) -> Any:
    assembler = SimpleNamespace(parameters=bempp.GLOBAL_PARAMETERS, assemble=lambda _: weak_form)
    return bempp.assembly.boundary_operator.BoundaryOperatorWithAssembler(domain, dual, dual, assembler, None)
