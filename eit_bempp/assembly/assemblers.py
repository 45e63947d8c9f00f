"""The assemblers that are handed to Bempp's operators through ``assembler=``."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import LinearOperator

from ..compiled import Array
from ..errors import InputError
from .analytic import AREA2, NORMAL
from .galerkin import FAR_POINTS, Elements, dense_matrix, elements_of, near_correction
from .grids import bempp


class FastAssembler:
    """Dense Laplace single and double layers on P1, DP1 and DP0 spaces of one grid.

    ``laplace.double_layer(space, space, space, assembler=FastAssembler(space, space))``
    """

    def __init__(self, domain: Any, dual_to_range: Any, threads: int | None = None) -> None:
        if domain.grid.id != dual_to_range.grid.id:
            raise InputError("Both spaces must be on one grid. Join the grids, and use segments.")
        if (domain.normal_multipliers != 1).any():
            raise InputError("Swapped normals are not supported. Turn the triangles in the grid instead.")
        self._domain, self._dual_to_range, self._threads = domain, dual_to_range, threads

    def assemble(self, descriptor: Any, *_: Any, **__: Any) -> Any:
        if descriptor.identifier not in ("laplace_single_layer_boundary", "laplace_double_layer_boundary"):
            raise InputError(f"Only Laplace's single and double layer are assembled here, not {descriptor.identifier}.")
        return self._operator(
            elements_of(self._dual_to_range), elements_of(self._domain), "double" in descriptor.identifier
        )

    def _operator(self, test: Elements, trial: Elements, double: bool) -> Any:
        matrix = dense_matrix(test, trial, double, self._threads)
        return bempp.assembly.discrete_boundary_operator.DenseDiscreteBoundaryOperator(matrix)


class FmmAssembler(FastAssembler):
    """The same operators without their matrices: far pairs go through ``fmm3dpy``, to the relative ``accuracy``."""

    def __init__(self, domain: Any, dual_to_range: Any, threads: int | None = None, accuracy: float = 1e-6) -> None:
        super().__init__(domain, dual_to_range, threads)
        if not fmm_is_installed():
            raise InputError(
                "The fmm assembler needs fmm3dpy. Install it, in the project's folder, with: pip install '.[fmm]'"
            )
        self._accuracy = accuracy

    def _operator(self, test: Elements, trial: Elements, double: bool) -> Any:
        return FmmOperator(test, trial, double, near_correction(test, trial, double, self._threads), self._accuracy)


def fmm_is_installed() -> bool:
    from importlib.util import find_spec

    return find_spec("fmm3dpy") is not None


def _to_points(elements: Elements, total: int) -> csr_matrix:
    """From coefficients to weighted values at the far rule's points, which are numbered over the whole grid."""
    weights = FAR_POINTS * elements.multipliers[:, None, :] * elements.constants[:, AREA2, None, None] / 6
    points = np.broadcast_to((3 * elements.ids[:, None] + np.arange(3))[:, :, None], weights.shape)
    dofs = np.broadcast_to(elements.dofs[:, None, :], weights.shape)
    return csr_matrix((weights.ravel(), (points.ravel(), dofs.ravel())), (3 * total, elements.dof_count))


class FmmOperator(LinearOperator):
    def __init__(self, test: Elements, trial: Elements, double: bool, near: csr_matrix, accuracy: float) -> None:
        super().__init__(float, near.shape)
        total = max(test.ids.max(), trial.ids.max()) + 1
        self._points, self._normals = np.zeros((total, 3, 3)), np.zeros((total, 3))
        for elements in (test, trial):
            self._points[elements.ids] = FAR_POINTS @ elements.constants[:, :9].reshape(-1, 3, 3)
            self._normals[elements.ids] = elements.constants[:, NORMAL : NORMAL + 3]
        self._used = np.repeat(self._normals.any(axis=1), 3)
        self._test, self._trial = _to_points(test, total)[self._used], _to_points(trial, total)[self._used]
        self._double, self._near, self._accuracy = double, near, accuracy

    def _matmat(self, x: Array) -> Array:
        return self._near @ x + (self._far(None, self._trial @ x) if self._double else self._far(self._trial @ x, None))

    def minus(self, x: Array, single: "FmmOperator", y: Array) -> Array:
        """``self @ x - single @ y`` in one pass, for a double and a single layer tested on the whole grid."""
        return self._near @ x - single._near @ y + self._far(-(single._trial @ y), self._trial @ x)

    def _far(self, charges: Array | None, dipoles: Array | None) -> Array:
        import fmm3dpy

        points = self._points.reshape(-1, 3)[self._used].T
        normals = np.repeat(self._normals, 3, axis=0)[self._used].T
        count = max(given.shape[1] for given in (charges, dipoles) if given is not None)
        results = []
        # The library's memory grows with the number of densities in a call.
        for chosen in np.array_split(np.arange(count), -(-count // max(int(2e6 // points.shape[1]), 1))):
            sources = {}
            if charges is not None:
                sources["charges"] = charges[:, chosen].T
            if dipoles is not None:
                sources["dipvec"] = dipoles[:, chosen].T[:, None, :] * normals
            if len(chosen) == 1:
                sources = {name: value[0] for name, value in sources.items()}
            out = fmm3dpy.lfmm3d(eps=self._accuracy, sources=points, pg=1, nd=len(chosen), **sources)
            if out.ier:
                raise MemoryError("fmm3dpy could not allocate its work space")
            results.append(out.pot.reshape(len(chosen), -1))
        return self._test.T @ np.vstack(results).T
