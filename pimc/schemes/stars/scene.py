"""Turn a problem into the tables that the compiled walk reads."""

from itertools import permutations
from typing import Any

import numpy as np

from ...layout import Layout
from ...numerics.compiled import Array
from ...numerics.hierarchy import Nursery
from ...problem import Problem
from ...shapes import Ball, Cells, Cylinder, Mesh, contact_slack, distance_to, size_of
from ...shapes.cylinder import FLOOR, LID, SIDE
from ...shapes.triangles import areas_of, forest_of, rims_of, thickness
from ..records import BARE
from .tables import CAP, DISC, PATCH, POINT, RECTANGLE, ROUND, SIDES, SOLID, SPHERE, SURFACE, TRIANGLES, TUBE, Scene

ROUNDING = 1e-9  # in sizes of a surface: a point this near a plane is on it
POINT_SIZE = 0.05  # in sizes of the body: the length that stands for a point electrode's radius
Row = dict[str, Any]


def shapes_in_scene(problem: Problem) -> list[int]:
    """An inclusion with its host's conductivity is no surface at all."""
    sigma = problem.conductivities
    return [index for index, host in enumerate(problem.hosts) if sigma[index] != sigma[host]]


def scene_of(problem: Problem, layout: Layout) -> Scene:
    return _Builder(problem, layout).scene()


def _table(rows: list[Row], kind: np.dtype, **defaults: Any) -> Array:
    table = np.zeros(len(rows), kind)
    for entry, row in zip(table, rows):
        for name, value in (defaults | row).items():
            entry[name] = value
    return table


class _Builder:
    def __init__(self, problem: Problem, layout: Layout) -> None:
        self._problem, self._contacts, self._slack = problem, problem.contacts, contact_slack(problem.body)
        self._nursery, self._sides = Nursery(), [np.zeros(0, SIDES)]
        self._surfaces: list[Row] = []
        self._patches: list[Row] = []
        self._solids: list[Row] = []
        # The terminal that a shape is as a whole.
        self._terminals = {0: BARE} | {shape: number for number, shape in enumerate(layout.conductors, problem.count)}

    def scene(self) -> Scene:
        problem = self._problem
        for index in shapes_in_scene(problem):
            shape = problem.shapes[index]
            if isinstance(shape, Ball):
                self._add_ball(index, shape)
            elif isinstance(shape, Cylinder):
                self._add_cylinder(index, shape)
            elif isinstance(shape, Cells):
                self._add_cells(shape)
            else:
                self._add_mesh(index, shape)
        for terminal, own in enumerate(
            zip(problem.electrode_points, problem.electrode_shares), len(problem.body.electrode_areas)
        ):
            row = {"kind": POINT, "terminal": terminal, "size": POINT_SIZE * size_of(problem.body)}
            self._patches += [row | {"centre": point, "area": share} for point, share in zip(*own)]
        surfaces = _table(self._surfaces, SURFACE, root=-1, clearance=np.inf)
        self._keep_clear(surfaces)
        patches, forest, bounds = self._patch_table(), self._nursery.forest(), problem.body.bounds
        return Scene(
            surfaces,
            patches,
            forest,
            np.r_[0, np.cumsum(forest.triangles["area"])],
            np.concatenate(self._sides),
            _table(self._solids, SOLID),
            tuple(bounds.mean(axis=0)),
            tuple(np.ptp(bounds, axis=0) / 2 + self._slack),
            problem.count,
            int((patches["terminal"] != BARE).sum()),
            problem.flux is not None,
        )

    def _patch_table(self) -> Array:
        problem, rows = self._problem, sorted(self._patches, key=lambda row: (row["terminal"] == BARE, row["terminal"]))
        patches = _table(rows, PATCH, root=-1, rims=-1, absorbs=True, gap=np.inf)
        terminals = patches["terminal"]
        patches["total"] = np.bincount(terminals + 1, patches["area"])[terminals + 1]
        own = (terminals != BARE) & (terminals < problem.count)
        gaps = np.r_[problem.body.electrode_gaps, np.full(len(problem.point_electrodes), np.inf)]
        for name, values in (("absorbs", problem.absorbing), ("impedance", problem.impedances), ("gap", gaps)):
            patches[name][own] = values[terminals[own]]
        return patches

    def _keep_clear(self, surfaces: Array) -> None:
        shapes = self._problem.shapes
        owners = {owner for owner in surfaces["owner"][surfaces["low"] > 0].tolist() if owner < len(shapes)}
        for one, other in permutations(owners, 2):
            gap = distance_to(shapes[other], shapes[one].quadrature(2000)[0]).min()
            if isinstance(shapes[one], Cylinder) or isinstance(shapes[other], Cylinder):  # they may touch
                gap = max(gap, 0.1 * min(size_of(shapes[one]), size_of(shapes[other])))
            own = surfaces["owner"] == one
            surfaces["clearance"][own] = np.minimum(surfaces["clearance"][own], gap)

    def _surface(self, index: int, **fields: Any) -> Row:
        """Add a surface of a shape, which faces from its side of higher conductivity."""
        problem = self._problem
        inside, outside = problem.conductivities[[index, problem.hosts[index]]]
        size = fields.get("size", size_of(problem.shapes[index]))
        row = {"owner": index, "high": max(inside, outside), "low": min(inside, outside), "size": size}
        row |= {"outward": np.sign(inside - outside), "slack": ROUNDING * size} | fields
        if not index and self._contacts.on_wall:
            self._lay_against(row, {shape for shape, _ in self._contacts.on_wall}, 0)
        self._surfaces.append(row)
        return row

    def _lay_against(self, surface: Row, touching: set[int], host: int) -> None:
        """Let a surface take its conductivities from some cylinders, or else from the first host that is none."""
        problem, first = self._problem, len(self._solids)
        for index in sorted(touching, key=lambda own: (-problem.depth(own), own)):
            rod = problem.shapes[index]
            assert isinstance(rod, Cylinder)
            sizes = {"radius": rod.radius, "half": rod.height / 2, "sigma": problem.conductivities[index]}
            self._solids.append({"centre": rod.centre} | sizes)
        while host in touching:
            host = problem.hosts[host]
        surface |= {"solids": first, "solids_end": len(self._solids), "beyond": problem.conductivities[host]}
        surface["slack"] = self._slack

    def _patch(self, terminal: int | None, **fields: Any) -> None:
        """Add a patch of the latest surface."""
        if terminal is not None:
            self._patches.append({"terminal": terminal, "surface": len(self._surfaces) - 1} | fields)

    def _add_ball(self, index: int, ball: Ball) -> None:
        self._surface(index, kind=SPHERE, centre=ball.centre, radius=ball.radius, size=ball.radius, sheer=not index)
        whole = {"axis": (0, 0, 1), "cosine": -1.0, "centre": ball.centre, "bound": ball.radius, "size": ball.radius}
        self._patch(self._terminals.get(index), kind=CAP, area=ball.area, **whole)
        for number, versine in enumerate(() if index else ball.versines):
            self._patch(
                number,
                kind=CAP,
                axis=ball.axes[number],
                cosine=1 - versine,
                sine=np.sqrt(versine * (2 - versine)),
                centre=ball.electrode_middles[number],
                bound=ball.radii[number],
                size=min(ball.radii[number], ball.radius),
                area=ball.area * versine / 2,
            )

    def _add_cylinder(self, index: int, rod: Cylinder) -> None:
        radius, half, on_wall = rod.radius, rod.height / 2, self._contacts.on_wall
        # An end that lies on the wall is no face and no rim, and the side goes on through it.
        open_ends = np.array([not index or (index, face) in on_wall for face in (FLOOR, LID)])
        for face in (own for own in (SIDE, FLOOR, LID) if (index, own) not in on_wall):
            centre = rod.centre + np.array([0, 0, (0, -half, half)[face]])
            surface = self._surface(
                index, centre=centre, radius=radius, size=min(radius, size_of(rod)), sheer=not index
            )
            if face == SIDE:
                surface |= {"kind": TUBE, "half": half + (self._slack if open_ends.any() else 0)}
                self._patch_on_side(self._terminals.get(index), rod, centre, np.pi, half, open_ends)
            else:
                surface |= {"kind": DISC, "outward": surface["outward"] * (1 if face == LID else -1)}
                self._patch_on_end(self._terminals.get(index), ROUND, centre, radius, radius, np.pi * radius**2)
            if surface["low"]:
                surface["clearance"] = min(2 * radius, rod.height)
            if others := self._contacts.shared.get((index, face)):
                self._lay_against(surface, {index, *others}, index)
                surface["two_sided"] = surface["low"] > 0
            for number in () if index else np.flatnonzero(rod.faces == face).tolist():
                middle, (wide, tall), area = (
                    rod.electrode_middles[number],
                    rod.half_sides[number],
                    rod.electrode_areas[number],
                )
                if face != SIDE:
                    self._patch_on_end(number, ROUND if rod.round else RECTANGLE, middle, wide, tall, area)
                    continue
                angle = 2 * np.arcsin(wide / (2 * radius)) if rod.round else wide / radius
                flush = abs(middle[2] + np.array([-tall, tall]) - rod.bounds[:, 2]) <= self._slack
                self._patch_on_side(number, rod, middle, angle, tall, flush & (rod.faces == SIDE).all())
                if rod.round:
                    self._patches[-1] |= {
                        "kind": ROUND,
                        "bound": wide,
                        "size": min(wide, radius / 2),
                        "wide": wide,
                        "area": area,
                    }

    def _patch_on_side(
        self, terminal: int | None, rod: Cylinder, middle: Array, angle: float, tall: float, flush: Array
    ) -> None:
        """A rectangle. An edge that is ``flush`` with a bare end is a mirror, and no rim."""
        offset, whole, wide = (middle - rod.centre) * [1, 1, 0], angle > np.pi * (1 - 1e-6), angle * rod.radius
        below, above = np.where(flush, np.inf, middle[2] + np.array([-tall, tall]))
        self._patch(
            terminal,
            kind=RECTANGLE,
            centre=middle,
            axis=offset / rod.radius if offset.any() else (1, 0, 0),
            cosine=-1.0 if whole else np.cos(angle),
            sine=0.0 if whole else np.sin(angle),
            tall=tall,
            below=below,
            above=above,
            bound=np.hypot(2 * rod.radius * np.sin(angle / 2) if offset.any() else rod.radius, tall),
            size=min(2 * wide * tall / (wide + tall), np.sqrt(4 * wide * tall / np.pi), rod.radius / 2),
            area=4 * wide * tall,
        )

    def _patch_on_end(
        self, terminal: int | None, kind: int, middle: Array, wide: float, tall: float, area: float
    ) -> None:
        bound, size = (wide, wide) if kind == ROUND else (np.hypot(wide, tall), 2 * wide * tall / (wide + tall))
        self._patch(terminal, kind=kind, centre=middle, wide=wide, tall=tall, bound=bound, size=size, area=area)

    def _add_mesh(self, index: int, mesh: Mesh) -> None:
        surface = self._surface(index, sheer=not index and mesh.bends.min() > -1e-7)
        sides = np.broadcast_to([surface["high"], surface["low"]], (len(mesh.tags), 2))
        self._add_triangles(
            mesh.vertices, mesh.triangles[:, :: int(surface["outward"])], sides, mesh.tags * (not index)
        )
        if surface["low"]:
            surface["clearance"] = mesh.thickness(surface["outward"])

    def _add_cells(self, cells: Cells) -> None:
        """The wall, the faces between unlike cells, and the electrodes inside are three surfaces."""
        sides, tags = self._problem.conductivity * cells.facet_ratios, cells.facet_tags
        wall = sides[:, 1] == 0
        self._surface(0, sheer=cells.bends.min() > -1e-7)
        self._add_triangles(cells.vertices, cells.facets[wall], sides[wall], tags[wall])
        for number, own in enumerate((~wall & (tags == 0), ~wall & (tags > 0))):
            if own.any():
                surface = self._surface(0, owner=number + 1, low=sides[own, 1].min(), two_sided=number)
                surface["clearance"] = thickness(forest_of(cells.vertices[cells.facets[own]]), 1, surface["size"])
                self._add_triangles(cells.vertices, cells.facets[own], sides[own], tags[own])

    def _add_triangles(self, vertices: Array, triangles: Array, sides: Array, tags: Array) -> None:
        """Give the latest surface its triangles, and add its patches."""
        surface, table = self._surfaces[-1], np.zeros(len(tags), SIDES)
        table["high"], table["low"], table["tag"] = *sides.T, tags
        rows = sum(map(len, self._sides)) + np.arange(len(tags))
        self._sides.append(table)
        surface |= {"kind": TRIANGLES, "root": self._nursery.add(vertices[triangles], rows)}
        whole = self._terminals.get(surface["owner"])
        if whole == BARE:
            self._patch(BARE, root=surface["root"], area=areas_of(vertices[triangles]).sum())
        parts = [(tag - 1, tags == tag) for tag in np.unique(tags[tags > 0])]
        for terminal, own in parts if whole in (None, BARE) else [(whole, tags == 0)]:
            corners, (ends, creases) = vertices[triangles[own]], rims_of(vertices, triangles[own])
            centre, area = (corners.min(axis=(0, 1)) + corners.max(axis=(0, 1))) / 2, areas_of(corners).sum()
            perimeter = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).sum()
            self._patch(
                terminal,
                root=self._nursery.add(corners, rows[own]),
                rims=self._nursery.add(np.r_[ends, creases]),
                centre=centre,
                bound=np.linalg.norm(corners - centre, axis=2).max(),
                size=min(2 * area / (perimeter or 1e-300), np.sqrt(area / np.pi), surface["size"]),
                area=area,
            )
