"""The boundary integral equation.

Let Γ be the wall and all faces between two regions, with conductivity σ⁻ behind and σ⁺ in front (0 beyond the
wall, and in conductors and insulators). Let j be the current density that enters the medium. Summing Green's
identity over the regions, each times its conductivity, gives on Γ

    ½(σ⁻ + σ⁺) u + K (σ⁻ − σ⁺) u − V j + λ = 0,        ∫ j = 0,

with Laplace's single layer V and double layer K. The constant λ vanishes in the limit; it lets the discrete
solution conserve current exactly. Each point has one unknown x:

    electrode or conductor:   u = U − z x,   j = x      (z = 0: a shunt electrode, or a conductor)
    everywhere else:          u = x,         j given

On a plain body this is Zhou and Cai's (½ + K) u + V μu = V μU, with μ = 1/(σz). Where no point has x = j,
the potential is known up to a constant only, and ∫ u = 0 takes the place of ∫ j = 0. A point electrode adds a
Dirac mass to j. V and K are real, whatever σ and z are.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from .assembly.assemblers import CompressedAssembler, FastAssembler, FmmAssembler, FmmOperator
from .assembly.elements import elements_of
from .assembly.galerkin import potential_rows
from .assembly.grids import bempp, broken_p1_space
from .compiled import Array, streamed
from .discretisation import Discretisation
from .errors import InputError
from .pacing import paced

ASSEMBLERS = ("auto", "fast", "compressed", "fmm", "numba", "opencl")
ACCURACY = 2e-5  # of the assembler at level 0; it halves with each level
MOST_CONSTANTS = 16
laplace = bempp.operators.boundary.laplace


class Fields(NamedTuple):
    """Columns of the coefficients of u and j, of the current at each pole, and of λ."""

    u: Array
    j: Array
    poles: Array
    offset: Array

    def combined(self, amplitudes: Array) -> "Fields":
        return Fields(*(own @ amplitudes for own in self))

    def plus(self, other: "Fields") -> "Fields":
        return Fields(*map(np.add, self, other))


class Term(NamedTuple):
    """``operator @ factor @ trace``. The operator is a weak form, and the factor a matrix of coefficients."""

    operator: Any
    factor: Any
    trace: Literal["u", "j"]


class Equation:
    """The Galerkin form of the equation above. A vector of unknowns is x followed by λ."""

    def __init__(self, mesh: Discretisation, assembler: str, threads: int | None, accuracy: float) -> None:
        self.mesh, self.threads, space = mesh, threads, mesh.space
        self.dense = assembler not in ("fmm", "compressed")

        def assembled(operator: Any, domain: Any) -> Any:
            form = operator(domain, space, space, **_options(assembler, domain, space, threads, accuracy)).weak_form()
            return form.to_dense() if self.dense else form

        self.K = assembled(laplace.double_layer, space)
        self.terms = [Term(mesh.mass, sparse.diags(mesh.mean_sigma), "u"), Term(self.K, sparse.diags(mesh.jump), "u")]
        if mesh.carrying.any():
            carriers = broken_p1_space(space.grid, mesh.carrying[mesh.dofs[:, 0]], mesh.surface.patches)
            self.V = assembled(laplace.single_layer, carriers)
            self.terms.append(Term(self.V, -sparse.identity(mesh.size, format="csr")[mesh.carrying], "j"))
        self.defect = self._take_out_the_defect()
        self.u_of_x = np.where(mesh.conducting, -mesh.impedance, 1.0)
        self.constraint = mesh.weights * (mesh.conducting if mesh.conducting.any() else 1)

    def _take_out_the_defect(self) -> float:
        """K maps the constant round a region to −½ on its faces, −1 within and 0 without. Quadrature misses this
        slightly, and a high contrast would amplify the miss, so two terms cancel it. Returns its size."""
        mesh, sigma = self.mesh, self.mesh.problem.region_conductivities
        # The small regions of a model with hundreds are taken together, each weighted by its conductivity.
        areas = np.bincount(mesh.sides.ravel(), np.repeat(mesh.weights, 2), len(sigma)) * (sigma != 0)
        regions = np.argsort(-areas, kind="stable")[: np.count_nonzero(areas)]
        groups = np.zeros((len(sigma), min(len(regions), MOST_CONSTANTS)), sigma.dtype)
        groups[regions, np.minimum(np.arange(len(regions)), MOST_CONSTANTS - 1)] = sigma[regions]
        behind, front = groups[mesh.sides.T]
        defect = self._times(self.K, behind - front) + mesh.weights[:, None] * (behind + front) / 2
        own = behind + front != 0
        means = own.T * mesh.weights / (mesh.weights @ own)[:, None]
        self.terms.append(Term(sparse.identity(mesh.size), -sparse.diags((defect * own).sum(axis=1)), "u"))
        if not own.all():
            self.terms.append(Term(defect * ~own, -means, "u"))
        scaled = defect / abs(groups).max(axis=0) / np.sqrt(mesh.weights)[:, None]
        return float(np.linalg.norm(scaled) / np.sqrt(mesh.weights.sum()))

    def _times(self, operator: Any, x: Array) -> Array:
        if not isinstance(operator, np.ndarray):
            return on_parts(lambda real: operator @ real, x)
        if np.iscomplexobj(operator):
            return operator @ x
        bands = np.array_split(operator, operator.size // 1_000_000 + 1)
        return on_parts(
            lambda real: np.vstack(list(paced(streamed(lambda b: b @ real, bands, self.threads), "solving"))), x
        )

    def residual(self, fields: Fields) -> Array:
        """The equation for each column, and under it the constraint."""
        mesh = self.mesh
        pairs = [(term.operator, term.factor @ getattr(fields, term.trace)) for term in self.terms]
        total = np.outer(mesh.weights, fields.offset)
        if multipoles := [pair for pair in pairs if isinstance(pair[0], FmmOperator)]:
            operators, densities = zip(*multipoles)
            starts = np.cumsum([len(own) for own in densities[:-1]], dtype=int)
            total = total + on_parts(
                lambda real: FmmOperator.summed(list(zip(operators, np.split(real, starts)))), np.vstack(densities)
            )
        total = sum((self._times(*pair) for pair in pairs if not isinstance(pair[0], FmmOperator)), total)
        if fields.poles.any():
            total = total - potential_rows(elements_of(mesh.space), mesh.poles, False, self.threads).T @ fields.poles
        current = mesh.weights @ fields.j + fields.poles.sum(axis=0)
        return np.vstack([total, current if mesh.conducting.any() else mesh.weights @ fields.u])

    def fields(self, x: Array) -> Fields:
        """The parts of the fields that the unknowns give."""
        none = np.zeros((len(self.mesh.poles), x.shape[1]))
        return Fields(self.u_of_x[:, None] * x[:-1], self.mesh.conducting[:, None] * x[:-1], none, x[-1])

    def apply(self, x: Array) -> Array:
        return self.residual(self.fields(x))

    def matrix(self) -> Array:
        """The matrix of ``apply``, for a ``dense`` assembler."""
        mesh, size = self.mesh, self.mesh.size
        matrix = np.zeros((size + 1, size + 1), np.result_type(mesh.jump, self.u_of_x))
        of_x = {"u": sparse.diags(self.u_of_x), "j": sparse.diags(1.0 * mesh.conducting)}
        for operator, factor, trace in self.terms:
            factor = factor @ of_x[trace]
            if sparse.issparse(operator):
                entries = (operator @ factor).tocoo()
                matrix[entries.row, entries.col] += entries.data
                continue
            for start in range(0, size, 256):
                rows = slice(start, min(start + 256, size))
                matrix[rows, :size] += operator[rows] @ factor
        matrix[:size, size], matrix[size, :size] = mesh.weights, self.constraint
        return matrix


def on_parts(product: Callable[[Array], Array], x: Array) -> Array:
    """Apply a real linear map to columns that may be complex."""
    if not np.iscomplexobj(x):
        return product(x)
    return np.ascontiguousarray(product(np.ascontiguousarray(x).view(float))).view(complex)


def require_assembler(name: str) -> None:
    if name not in ASSEMBLERS:
        raise InputError(f"The assembler is one of {', '.join(ASSEMBLERS)}, not {name!r}.")


def _options(assembler: str, domain: Any, dual: Any, threads: int | None, accuracy: float) -> dict[str, Any]:
    if own := {"fast": FastAssembler, "compressed": CompressedAssembler, "fmm": FmmAssembler}.get(assembler):
        return {"assembler": own(domain, dual, threads, accuracy)}
    if assembler == "opencl" and not bempp.CPU_OPENCL_DRIVER_FOUND:
        raise InputError(
            "The opencl assembler needs PyOpenCL and a driver. Install them with: pip install '.[opencl]' "
            "and apt install pocl-opencl-icd"
        )
    return {"assembler": "dense", "device_interface": assembler}
