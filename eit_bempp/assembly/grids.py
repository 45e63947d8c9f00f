"""Bempp grids and spaces that are ready at once.

Bempp's own constructors compile for about 14 s in every process, to build tables that only its own
assemblers read. Here those tables are built when something first asks for them. This is the one module
that uses private parts of Bempp.
"""

import contextlib
import io
import uuid
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from ..compiled import Array
from ..geometry.surface import Surface, scattered

# On import Bempp prints when Gmsh is missing, and changes the warning filters.
with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # Bempp imports a module that SciPy has deprecated
    import bempp_cl.api as bempp
    from bempp_cl.api.space import scalar_spaces
    from bempp_cl.api.space.space import FunctionSpace, SpaceBuilder, make_localised_space

__all__ = ["LazyGrid", "bempp", "broken_p1_space", "constants_space"]


class LazyGrid(bempp.Grid):
    def __init__(self, surface: Surface) -> None:
        self._normalize_and_assign_input(surface.vertices.T, surface.triangles.T, surface.tags)
        self._id, self._pending = str(uuid.uuid4()), True

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or not self.__dict__.pop("_pending", False):
            raise AttributeError(name)
        super().__init__(self._vertices, self._elements, self._domain_indices, self._id)
        return getattr(self, name)


class _LazySpace(FunctionSpace):
    """Bempp builds the localised space in Python loops, which would take a tenth of a solve."""

    @cached_property
    def _localised_space(self) -> Any:
        return make_localised_space(self)

    def mass_matrix(self) -> Any:
        own = self.support_elements
        areas = Surface(self.grid.vertices.T, self.grid.elements.T[own], self.grid.domain_indices[own]).areas
        mass = scattered(areas[:, None, None] * (1 + np.eye(3)) / 12, self.local2global[own])
        return bempp.assembly.discrete_boundary_operator.SparseDiscreteBoundaryOperator(mass.tocsc())


def broken_p1_space(grid: Any, support: Array | None = None, patches: Array | None = None) -> Any:
    """Piecewise linear functions that are continuous within each domain index or patch, and may jump between two."""
    support = np.ones(grid.number_of_elements, bool) if support is None else support
    patches = grid.domain_indices if patches is None else patches
    keys = patches[:, None].astype(np.int64) * grid.number_of_vertices + grid.elements.T
    dofs = np.zeros(keys.shape, np.uint32)
    dofs[support] = np.unique(keys[support], return_inverse=True)[1].reshape(-1, 3)
    return _linear_space(grid, support, dofs)


def constants_space(grid: Any, numbers: Array) -> Any:
    """A constant for each of the triangles' ``numbers``, which count from 0. Those with −1 are left out."""
    return _linear_space(grid, numbers >= 0, np.repeat(np.maximum(numbers, 0)[:, None], 3, axis=1).astype(np.uint32))


def _linear_space(grid: Any, support: Array, dofs: Array) -> Any:
    space = (
        SpaceBuilder(grid)
        .set_codomain_dimension(1)
        .set_support(support)
        .set_normal_multipliers(np.ones(len(support), np.int32))
        .set_order(1)
        .set_is_localised(True)
        .set_shapeset("p1_discontinuous")
        .set_identifier("p1_continuous")
        .set_local2global(dofs)
        .set_local_multipliers(np.repeat(support[:, None], 3, axis=1).astype(float))
        .set_numba_surface_gradient(scalar_spaces._numba_p1_surface_gradient)
        .build()
    )
    space.__class__ = _LazySpace
    del space._localised_space
    return space
