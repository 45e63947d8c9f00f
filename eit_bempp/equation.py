"""The boundary integral equation.

Let Γ be the wall and the surfaces of all inclusions, with conductivity σ⁻ inside and σ⁺ outside (0 beyond the
wall, and in conductors and insulators). Let j be the current density that enters the medium. Summing Green's
identity over the regions, each times its conductivity, gives on Γ

    ½(σ⁻ + σ⁺) u + K (σ⁻ − σ⁺) u − V j + λ = 0,        ∫ j = 0,

with Laplace's single layer V and double layer K. The constant λ vanishes in the limit; it lets the discrete
solution conserve current exactly. Each point has one unknown x:

    electrode or conductor:   u = U − z x,   j = x      (z = 0: a shunt electrode, or a conductor)
    everywhere else:          u = x,         j given

On a plain body this is Zhou and Cai's (½ + K) u + V μu = V μU, with μ = 1/(σz). Where no point has x = j,
the potential is known up to a constant only, and ∫ u = 0 takes the place of ∫ j = 0.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .assembly.assemblers import CompressedAssembler, FastAssembler, FmmAssembler, FmmOperator
from .assembly.grids import LazyGrid, bempp, broken_p1_space
from .compiled import Array, in_threads
from .errors import InputError
from .geometry.surface import Surface, joined
from .problem import Problem

laplace = bempp.operators.boundary.laplace


class Discretisation:
    """A problem on one mesh: the space, and what each of its degrees of freedom is.

    Inclusion i has the domain index L + i, after the L electrodes.
    """

    def __init__(self, problem: Problem, surfaces: list[Surface]) -> None:
        count = problem.body.electrode_count
        numbered = [replace(s, tags=np.full(len(s.tags), count + i)) for i, s in enumerate(surfaces[1:], 1)]
        self.problem, self.surface = problem, joined([surfaces[0], *numbered])
        self.space = broken_p1_space(LazyGrid(self.surface))
        self.dofs, self.size = self.space.local2global.astype(int), int(self.space.global_dof_count)
        self.tags = np.empty(self.size, int)
        self.tags[self.dofs] = self.surface.tags[:, None]
        self.shapes = np.maximum(self.tags - count, 0)
        local = self.surface.areas[:, None, None] * (1 + np.eye(3)) / 12
        rows, columns = np.repeat(self.dofs, 3, axis=1).ravel(), np.tile(self.dofs, 3).ravel()
        self.mass = csr_matrix((local.ravel(), (rows, columns)), (self.size, self.size))
        self.weights = self.mass @ np.ones(self.size)
        self.stretch = np.bincount(self.dofs.ravel(), np.repeat(self.surface.true_areas / 3, 3)) / self.weights
        inside, outside = (sigma[self.shapes] for sigma in problem.conductivities)
        self.mean_sigma, self.jump = (inside + outside) / 2, inside - outside
        conductors = [inclusion.kind in ("fixed", "floating") for inclusion in problem.inclusions]
        self.conducting = np.array([False] + [not problem.gap] * count + conductors)[self.tags]
        self.impedance = np.r_[0, problem.impedances, np.zeros(len(conductors))][self.tags] / self.stretch
        self.carrying = self.conducting | ((self.shapes == 0) & ((self.tags > 0) | (problem.flux is not None)))


class Equation:
    """The Galerkin form of the equation above. A vector of unknowns is x followed by λ."""

    def __init__(self, mesh: Discretisation, assembler: str, threads: int | None, accuracy: float) -> None:
        self.mesh, self.threads, space = mesh, threads, mesh.space
        flux_space = broken_p1_space(space.grid, mesh.carrying[mesh.dofs[:, 0]])

        def assembled(operator: Any, domain: Any) -> Any:
            return operator(domain, space, space, **_options(assembler, domain, space, threads, accuracy)).weak_form()

        K, V = assembled(laplace.double_layer, space), assembled(laplace.single_layer, flux_space)
        self.K, self.V = (K, V) if assembler in ("fmm", "compressed") else (K.to_dense(), V.to_dense())

        # K maps the constant on a closed surface to −½ on it, −1 within and 0 without. Quadrature misses
        # this slightly, and a high contrast would amplify the miss, so it is taken out.
        members = mesh.shapes[:, None] == np.arange(len(mesh.problem.shapes))
        defect = self._times(self.K, members.astype(float)) + mesh.weights[:, None] * (
            members / 2 + mesh.problem.nesting[mesh.shapes]
        )
        self.defect = float(np.linalg.norm(defect / np.sqrt(mesh.weights)[:, None]) / np.sqrt(mesh.weights.sum()))
        self._own_defect, self._cross_defect = defect[members], defect * ~members
        self._means = members.T * mesh.weights / (mesh.weights @ members)[:, None]
        self.u_of_x = np.where(mesh.conducting, -mesh.impedance, 1.0)
        self.constraint = mesh.weights * (mesh.conducting if mesh.conducting.any() else 1)

    def _times(self, operator: Any, x: Array) -> Array:
        if not isinstance(operator, np.ndarray):
            return operator @ x
        bands = np.array_split(operator, operator.size // 1_000_000 + 1)
        return np.vstack(in_threads(lambda band: band @ x, bands, self.threads))

    def residual(self, u: Array, j: Array) -> Array:
        """The equation, less λ, for columns of coefficients, and under it the constraint."""
        mesh = self.mesh
        jumps, sources = mesh.jump[:, None] * u, j[mesh.carrying]
        layers = (
            self.K.minus(jumps, self.V, sources)
            if isinstance(self.K, FmmOperator)
            else self._times(self.K, jumps) - self._times(self.V, sources)
        )
        layers -= self._own_defect[:, None] * jumps + self._cross_defect @ (self._means @ jumps)
        constraint = mesh.weights @ (j if mesh.conducting.any() else u)
        return np.vstack([mesh.mass @ (mesh.mean_sigma[:, None] * u) + layers, constraint])

    def fields(self, x: Array) -> tuple[Array, Array]:
        """The parts of u and j that the unknowns give."""
        return self.u_of_x[:, None] * x[:-1], self.mesh.conducting[:, None] * x[:-1]

    def apply(self, x: Array) -> Array:
        return self.residual(*self.fields(x)) + np.outer(np.r_[self.mesh.weights, 0], x[-1])

    def matrix(self) -> Array:
        """The dense matrix of ``apply``."""
        mesh, size = self.mesh, self.mesh.size
        matrix = np.zeros((size + 1, size + 1))
        block, jumps = matrix[:size, :size], mesh.jump * self.u_of_x
        np.multiply(self.K, jumps, out=block)
        block[np.diag_indices(size)] -= self._own_defect * jumps
        for rows in np.array_split(np.arange(size), size // 512 + 1):
            part = slice(rows[0], rows[-1] + 1)
            block[part] -= self._cross_defect[part] @ (self._means * jumps)
            block[part, mesh.conducting] -= self.V[part][:, mesh.conducting[mesh.carrying]]
        mass = mesh.mass.tocoo()
        block[mass.row, mass.col] += mass.data * (mesh.mean_sigma * self.u_of_x)[mass.col]
        matrix[:size, size], matrix[size, :size] = mesh.weights, self.constraint
        return matrix


def _options(assembler: str, domain: Any, dual: Any, threads: int | None, accuracy: float) -> dict[str, Any]:
    if own := {"fast": FastAssembler, "compressed": CompressedAssembler, "fmm": FmmAssembler}.get(assembler):
        return {"assembler": own(domain, dual, threads, accuracy)}
    if assembler == "opencl" and not bempp.CPU_OPENCL_DRIVER_FOUND:
        raise InputError(
            "The opencl assembler needs PyOpenCL and a driver. Install them with: pip install '.[opencl]' "
            "and apt install pocl-opencl-icd"
        )
    return {"assembler": "dense", "device_interface": assembler}
