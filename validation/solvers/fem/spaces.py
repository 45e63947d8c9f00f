"""The two discretisations. Each leaves a potential on the cells' faces as its unknown, so all else is common.

conforming   u continuous, of degree p:                ∫ σ∇u·∇v + Σ ∫ u v / z
mixed        j in H(div) and λ on faces, of degree p − 1, with j condensed away:      ∫ σ⁻¹ j(λ)·j(μ) + Σ ∫ λ μ / z

Both bases are hierarchical: without its functions of the top degree, a space is that of the order below.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import ngsolve as ng
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ...model.shapes import Array
from .geometry.domain import Domain, cells_of
from .quadrature import projected

_GENERIC_POINT = (0.17, 0.51, 0.06)  # of the reference cell, where no basis function vanishes


def as_scipy(matrix: Any, first: int = 0) -> sparse.csr_array:
    """A copy of an NGSolve matrix, from its row and column ``first`` on."""
    values, columns, starts = map(np.asarray, matrix.CSR())
    start, shape = int(starts[first]), (matrix.height - first, matrix.width - first)
    parts = values[start:].copy(), columns[start:] - first, (starts[first:] - start).astype(np.int32)
    return sparse.csr_array(parts, shape)


def _triangle_degrees(most: int) -> list[int]:
    """The degrees of the polynomials on a triangle, in NGSolve's order."""
    return [i + j for i in range(most + 1) for j in range(most + 1 - i)]


class Space(ABC):
    """The unknowns on one mesh. Lengths are the mesh's own, and ``faces`` is the NGSolve space of the unknowns."""

    faces: Any

    def __init__(self, domain: Domain, order: int) -> None:
        self.domain, self.mesh, self.order = domain, domain.mesh, order
        if domain.curved:
            self.mesh.Curve(order + 1)
        self._bonus = 1 if domain.curved else 0

    def matrix(self, conductivities: Array, admittances: Array) -> sparse.csr_array:
        """The form above, with a conductivity for each cell and 1/z for each boundary."""
        return self._assembled(self._unknowns(np.iscomplexobj(conductivities)), conductivities, admittances)

    def cell_matrices(self, conductivities: Array) -> tuple[Array, Array]:
        """Each cell's unknowns, and its own part of the matrix on them."""
        unknowns = np.array([own.dofs for own in self.faces.Elements(ng.VOL)])
        apart = ng.Discontinuous(self._unknowns(np.iscomplexobj(conductivities)))
        apart.SetCouplingType(ng.IntRange(0, apart.ndof), ng.COUPLING_TYPE.INTERFACE_DOF)
        return unknowns, self._assembled(apart, conductivities, None).data.reshape(*unknowns.shape, -1)

    @abstractmethod
    def _unknowns(self, is_complex: bool) -> Any:
        """A space like ``faces``."""

    @abstractmethod
    def _assembled(self, unknowns: Any, conductivities: Array, admittances: Array | None) -> sparse.csr_array:
        """The form on a space of unknowns, with the contacts or without."""

    @property
    @abstractmethod
    def top(self) -> Array:
        """Which unknowns are of the top degree."""

    @property
    @abstractmethod
    def linear(self) -> sparse.csr_array:
        """The unknowns of each vertex's hat function, as columns."""

    @abstractmethod
    def _in_cells(self, cells: Array, conductivities: Array) -> tuple[Any, Any]:
        """A space of potentials within cells, and the matrix that takes the unknowns to it on the given ones."""

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Ones at the unknowns of each cell."""
        constants = ng.L2(self.mesh, order=0)
        form = ng.BilinearForm(trialspace=self.faces, testspace=constants)
        form += (
            self.faces.TrialFunction()
            * constants.TestFunction()
            * ng.dx(element_boundary=True, bonus_intorder=1 - self.order)
        )
        found = as_scipy(form.Assemble().mat)
        found.data[:] = 1
        return found

    def of_cells(self, chosen: Array) -> Array:
        return self.incidence.T @ chosen > 0

    def of_boundary(self, chosen: Array) -> Array:
        return np.fromiter(self.faces.GetDofs(self.domain.boundary(chosen)), bool, self.faces.ndof)

    def integrals(self, chosen: Array) -> Array:
        """∫ v over some boundaries."""
        over = ng.ds(definedon=self.domain.boundary(chosen), bonus_intorder=2 * self._bonus)
        return ng.LinearForm(self.faces.TestFunction().Trace() * over).Assemble().vec.FV().NumPy().copy()

    def moments(self, function: Callable[[Array], Array], chosen: Array) -> tuple[Array, float, float]:
        """∫ f v and ∫ f² over some boundaries, for a function of points in metres; and their relative error."""
        region, size, degree = self.domain.boundary(chosen), self.mesh.dim - 1, self.order + 2
        nodes = ng.comp.IntegrationRuleSpaceSurface(self.mesh, order=degree, definedon=region)
        rules, samples, columns = nodes.GetIntegrationRules(), ng.GridFunction(nodes), []
        for coordinate in (ng.x, ng.y, ng.z):
            samples.Interpolate(coordinate, definedon=region)
            columns.append(samples.vec.FV().NumPy().copy())
        over, rule = ng.ds(definedon=region, intrules=rules), rules[ng.ET.TRIG if size == 2 else ng.ET.SEGM]
        areas = ng.LinearForm(nodes.TestFunction().Trace() * over).Assemble().vec.FV().NumPy().copy()
        used = np.flatnonzero(areas).reshape(-1, len(rule.weights))
        places, points = self.domain.scale * np.column_stack(columns)[used], np.array(rule.points)[:, :size]
        (values, squares), error = projected(
            function, places, areas[used].sum(axis=1), points, np.array(rule.weights), degree
        )
        samples.vec.FV().NumPy()[used] = values
        found = ng.LinearForm(samples * self.faces.TestFunction().Trace() * over).Assemble()
        return found.vec.FV().NumPy().copy(), float((areas[used] * squares).sum()), error

    def boundary_mass(self, chosen: Array) -> sparse.csr_array:
        u, v = self.faces.TnT()
        return as_scipy(
            ng.BilinearForm(u.Trace() * v.Trace() * ng.ds(definedon=self.domain.boundary(chosen))).Assemble().mat
        )

    def at_points(self, points: Array, conductivities: Array) -> tuple[Any, Any, Array]:
        """The matrices from the unknowns to the potential at points in metres, and at another point of each one's
        cell; and those cells."""
        located, weights, owners = self._located(points / self.domain.scale)
        space, conversion = self._in_cells(np.unique(located["nr"]), conductivities)
        columns, here, elsewhere = [], [], []
        for x, y, z, number in located[["x", "y", "z", "nr"]].tolist():
            element = space.GetFE(cell := ng.ElementId(ng.VOL, number))
            columns.append(space.GetDofNrs(cell))
            here.append(element.CalcShape(x, y, z).NumPy().copy())
            elsewhere.append(element.CalcShape(*_GENERIC_POINT).NumPy().copy())
        places, shape = (np.repeat(owners, len(here[0])), np.ravel(columns)), (len(points), space.ndof)
        first, second = (
            sparse.csr_array(((weights[:, None] * own).ravel(), places), shape) @ conversion
            for own in (here, elsewhere)
        )
        return first, second, located["nr"][: len(points)]

    def _located(self, points: Array) -> tuple[Array, Array, Array]:
        """Mesh points, each with its weight in the point that it serves. One just outside is extrapolated to."""
        located, weights, owners = self.mesh(*points.T), np.ones(len(points)), np.arange(len(points))
        if not len(lost := np.flatnonzero(located["nr"] < 0)):
            return located, weights, owners
        cells = cells_of(self.mesh.ngmesh)
        centroids = cells.vertices[cells.simplices].mean(axis=1)
        steps, farther = centroids[KDTree(centroids).query(points[lost])[1]] - points[lost], located[lost]
        for share in (1.0, 0.45, 0.15, 0.05, 0.01, 1e-3):
            near, far = (self.mesh(*(points[lost] + own * share * steps).T) for own in (1, 2 if share < 1 else 1))
            found = (near["nr"] >= 0) & (far["nr"] >= 0)
            located[lost[found]], farther[found] = near[found], far[found]
        weights[lost] = 2
        return np.concatenate([located, farther]), np.r_[weights, -np.ones(len(lost))], np.r_[owners, lost]

    def _per_cell(self, values: Array) -> Any:
        """A coefficient function of numbers or tensors."""
        if values.ndim == 3:
            entries = values.reshape(len(values), -1).T
            return ng.CF(tuple(map(self._per_cell, entries)), dims=values.shape[1:])
        function = ng.GridFunction(ng.L2(self.mesh, order=0, complex=np.iscomplexobj(values)))
        function.vec.FV().NumPy()[:] = values
        return function

    def _contact(self, u: Any, v: Any, admittances: Array) -> Any:
        over = ng.ds(definedon=self.domain.boundary(admittances != 0), bonus_intorder=2 * self._bonus)
        return ng.CF(admittances.tolist()) * u.Trace() * v.Trace() * over


class Conforming(Space):
    def __init__(self, domain: Domain, order: int) -> None:
        super().__init__(domain, order)
        self.faces = self._unknowns(False)

    def _unknowns(self, is_complex: bool) -> Any:
        return ng.H1(self.mesh, order=self.order, complex=is_complex)

    def _assembled(self, unknowns: Any, conductivities: Array, admittances: Array | None) -> sparse.csr_array:
        u, v = unknowns.TnT()
        energy = (self._per_cell(conductivities) * ng.grad(u)) * ng.grad(v) * ng.dx(bonus_intorder=self._bonus)
        if admittances is not None:
            energy += self._contact(u, v, admittances)
        return as_scipy(ng.BilinearForm(energy).Assemble().mat)

    @cached_property
    def top(self) -> Array:
        # The unknowns are those of the vertices, then edge by edge, then triangle by triangle.
        vertices, (second, third) = self.mesh.nv, (ng.H1(self.mesh, order=own).ndof for own in (2, 3))
        edges = np.tile(np.arange(2, self.order + 1), second - vertices)
        triangles = np.tile(_triangle_degrees(self.order - 3), third - 2 * second + vertices) + 3
        degrees = np.r_[np.ones(vertices), edges, triangles]
        return np.r_[degrees, np.full(self.faces.ndof - len(degrees), 4)] == self.order

    @cached_property
    def linear(self) -> sparse.csr_array:
        return sparse.eye_array(self.faces.ndof, self.mesh.nv, format="csr")

    def _in_cells(self, cells: Array, conductivities: Array) -> tuple[Any, Any]:
        return self.faces, sparse.eye_array(self.faces.ndof, format="csr")


class Mixed(Space):
    def __init__(self, domain: Domain, order: int) -> None:
        super().__init__(domain, order)
        self.faces = self._unknowns(False)

    def _unknowns(self, is_complex: bool) -> Any:
        return ng.FacetFESpace(self.mesh, order=self.order - 1, complex=is_complex)

    def _assembled(self, unknowns: Any, conductivities: Array, admittances: Array | None) -> sparse.csr_array:
        kind = {"complex": np.iscomplexobj(conductivities)}
        currents = ng.HDiv(self.mesh, order=self.order - 1, discontinuous=True, hodivfree=True, **kind)
        space = currents * ng.L2(self.mesh, order=0, **kind) * unknowns
        (j, u, trace), (k, v, test) = space.TnT()
        normal = ng.specialcf.normal(self.mesh.dim)
        resistivity = self._per_cell(np.linalg.inv(conductivities) if conductivities.ndim == 3 else 1 / conductivities)
        form = (ng.div(j) * v + ng.div(k) * u - (resistivity * j) * k) * ng.dx(bonus_intorder=self._bonus)
        form -= (j * normal * test + k * normal * trace) * ng.dx(element_boundary=True)
        if admittances is not None:
            form += self._contact(trace, test, admittances)
        return as_scipy(ng.BilinearForm(form, condense=True, keep_internal=False).Assemble().mat, space.Range(2).start)

    @cached_property
    def top(self) -> Array:
        most = self.order - 1
        return np.resize(_triangle_degrees(most) if self.mesh.dim == 3 else range(most + 1), self.faces.ndof) == most

    @cached_property
    def linear(self) -> sparse.csr_array:
        found = as_scipy(ng.comp.ConvertOperator(ng.H1(self.mesh, order=1), self.faces, geom_free=False))
        found.data[abs(found.data) < 1e-9] = 0
        found.eliminate_zeros()
        return found

    def _in_cells(self, cells: Array, conductivities: Array) -> tuple[Any, Any]:
        """The polynomial that fits λ on a cell's faces best, and is as nearly harmonic as that leaves room for."""
        space = ng.L2(self.mesh, order=self.order - 1)
        (u, v), chosen = space.TnT(), ng.BitArray(np.isin(np.arange(self.mesh.ne), cells).tolist())
        faces = ng.dx(element_boundary=True, definedonelements=chosen)
        fit = u * v * faces
        if self.order > self.mesh.dim + 1:
            tensors = (
                conductivities.real
                if conductivities.ndim == 3
                else np.tile(np.eye(self.mesh.dim), (self.mesh.ne, 1, 1))
            )
            shape = self._per_cell(tensors / np.trace(tensors, axis1=1, axis2=2)[:, None, None])
            first, second = (ng.InnerProduct(shape, own.Operator("hesse")) for own in (u, v))
            fit += 1e-3 * ng.specialcf.mesh_size**3 * first * second * ng.dx(definedonelements=chosen)
        size = space.ndof // self.mesh.ne
        own = (cells[:, None] * size + np.arange(size)).ravel()
        blocks = as_scipy(ng.BilinearForm(fit).Assemble().mat)[own].data.reshape(-1, size, size)
        starts = np.searchsorted(cells, np.arange(self.mesh.ne + 1))
        inverse = sparse.bsr_array((np.linalg.inv(blocks), cells, starts), (space.ndof, space.ndof)).tocsr()
        right = ng.BilinearForm(trialspace=self.faces, testspace=space)
        right += self.faces.TrialFunction() * v * faces
        return space, inverse @ as_scipy(right.Assemble().mat)
