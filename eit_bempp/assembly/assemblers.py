"""The assemblers that are handed to Bempp's operators through ``assembler=``."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import LinearOperator

from ..compiled import Array
from ..errors import InputError
from ..pacing import tick
from .compressed import CompressedOperator
from .elements import Elements, elements_of
from .far import Midpoints, midpoints_of
from .galerkin import dense_matrix, near_correction
from .grids import bempp


class FastAssembler:
    """Dense Laplace single and double layers on P1, DP1 and DP0 spaces of one grid.

    ``laplace.double_layer(space, space, space, assembler=FastAssembler(space, space))``

    ``accuracy`` is about the relative error that quadrature may leave in a solution, down to 1e-6.
    """

    def __init__(self, domain: Any, dual_to_range: Any, threads: int | None = None, accuracy: float = 1e-5) -> None:
        if domain.grid.id != dual_to_range.grid.id:
            raise InputError("Both spaces must be on one grid. Join the grids, and use segments.")
        if (domain.normal_multipliers != 1).any():
            raise InputError("Swapped normals are not supported. Turn the triangles in the grid instead.")
        self._domain, self._dual_to_range, self._threads = domain, dual_to_range, threads
        self._accuracy = accuracy

    def assemble(self, descriptor: Any, *_: Any, **__: Any) -> Any:
        if descriptor.identifier not in ("laplace_single_layer_boundary", "laplace_double_layer_boundary"):
            raise InputError(f"Only Laplace's single and double layer are assembled here, not {descriptor.identifier}.")
        return self._operator(
            elements_of(self._dual_to_range), elements_of(self._domain), "double" in descriptor.identifier
        )

    def _operator(self, test: Elements, trial: Elements, double: bool) -> Any:
        matrix = dense_matrix(test, trial, double, self._accuracy, self._threads)
        return bempp.assembly.discrete_boundary_operator.DenseDiscreteBoundaryOperator(matrix)


class CompressedAssembler(FastAssembler):
    """The same operators, with the blocks between distant parts of the surface kept in low rank."""

    def _operator(self, test: Elements, trial: Elements, double: bool) -> Any:
        return CompressedOperator(test, trial, double, self._accuracy, self._threads)


class FmmAssembler(FastAssembler):
    """The same operators without their matrices: far pairs go through ``fmm3dpy``, to the relative ``accuracy``."""

    def __init__(self, domain: Any, dual_to_range: Any, threads: int | None = None, accuracy: float = 1e-5) -> None:
        super().__init__(domain, dual_to_range, threads, accuracy)
        if not fmm_is_installed():
            raise InputError(
                "The fmm assembler needs fmm3dpy. Install it, in the project's folder, with: pip install '.[fmm]'"
            )

    def _operator(self, test: Elements, trial: Elements, double: bool) -> Any:
        return FmmOperator(
            test, trial, double, near_correction(test, trial, double, self._accuracy, self._threads), self._accuracy
        )


def fmm_is_installed() -> bool:
    from importlib.util import find_spec

    return find_spec("fmm3dpy") is not None


class FmmOperator(LinearOperator):
    """A layer operator as the far rule, summed by the fast multipole method, and a sparse correction."""

    def __init__(self, test: Elements, trial: Elements, double: bool, near: csr_matrix, accuracy: float) -> None:
        super().__init__(float, near.shape)
        targets, sources = midpoints_of(test), midpoints_of(trial)
        # Each edge is one point, also where a space is broken along it.
        edges = np.vstack([targets.edges, sources.edges])
        _, first, label = np.unique(edges @ [edges.max() + 1, 1], return_index=True, return_inverse=True)
        self._points = np.vstack([targets.points, sources.points])[first].T

        def weighted(midpoints: Midpoints, labels: Array, weights: Array) -> csr_matrix:
            return (
                csr_matrix((weights, (labels, np.arange(len(labels)))), (len(first), len(labels))) @ midpoints.values()
            )

        self._test = weighted(targets, label[: len(targets.points)], targets.weights).T.tocsr()
        strengths = sources.dipoles.T if double else [sources.weights]
        self._sources = [weighted(sources, label[len(targets.points) :], weights) for weights in strengths]
        self._near, self._accuracy = near, accuracy

    def _matmat(self, x: Array) -> Array:
        return self._near @ x + self._far([(self, x)])

    @staticmethod
    def summed(terms: list[tuple["FmmOperator", Array]]) -> Array:
        """The sum of the products of a double and a single layer, tested on the whole grid, in one pass."""
        return sum(operator._near @ x for operator, x in terms) + terms[0][0]._far(terms)

    def _far(self, terms: list[tuple["FmmOperator", Array]]) -> Array:
        import fmm3dpy

        count, results = terms[0][1].shape[1], []
        # The library's memory grows with the number of densities in a call.
        for chosen in np.array_split(np.arange(count), -(-count // max(int(5e5 // self._points.shape[1]), 1))):
            sources = {}
            for operator, x in terms:
                strengths = np.array([matrix @ x[:, chosen] for matrix in operator._sources]).transpose(2, 0, 1)
                name, strengths = ("dipvec", strengths) if len(operator._sources) == 3 else ("charges", strengths[:, 0])
                sources[name] = strengths if len(chosen) > 1 else strengths[0]
            out = fmm3dpy.lfmm3d(eps=self._accuracy, sources=self._points, pg=1, nd=len(chosen), **sources)
            if out.ier:
                raise MemoryError("fmm3dpy could not allocate its work space")
            results.append(out.pot.reshape(len(chosen), -1))
            tick("solving")
        return self._test @ np.vstack(results).T
