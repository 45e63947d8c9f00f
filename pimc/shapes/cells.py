"""A body of tetrahedra, each with its own conductivity."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..numerics.compiled import Array
from ..numerics.hierarchy import Forest
from .mesh import Mesh
from .rows import rows_of_three
from .triangles import first_hits, forest_of

LARGEST_CONTRAST = 1e4  # a path needs about this many steps to leave a region that conducts so much better
_OUTWARD = [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]


class Cells(Mesh):
    """A finite element model. Cell k conducts ``ratios[k]`` times as well as the problem's ``conductivity``.

    ``faces`` are the electrodes' triangles, on a wall or inside, and ``tags`` gives the electrode of each, from 1.
    Only the wall, the electrodes and the faces between unlike cells are kept.
    """

    def __init__(
        self,
        vertices: ArrayLike,
        tetrahedra: ArrayLike,
        ratios: ArrayLike = 1.0,
        faces: ArrayLike = (),
        tags: ArrayLike = (),
    ) -> None:
        self.vertices, cells = rows_of_three(vertices, "vertices"), np.array(tetrahedra, np.int64, ndmin=2)
        if cells.shape[1:] != (4,) or cells.min() < 0 or cells.max() >= len(self.vertices):
            raise InputError("The tetrahedra must be rows of four vertex numbers, counted from 0.")
        given = np.array(ratios, float).ravel()
        if len(given) not in (1, len(cells)) or not ((given > 0) & (given < np.inf)).all():
            raise InputError("Give one positive, finite ratio of conductivity, or one for each cell.")
        if given.max() > LARGEST_CONTRAST * given.min():
            raise InputError(
                f"Some cells conduct {given.max() / given.min():.3g} times better than others, and paths would not get "
                f"out of them; the limit is {LARGEST_CONTRAST:g}. Remove the cells that all but insulate."
            )
        self.electrode_faces, self.electrode_tags = np.array(faces, np.int64).reshape(-1, 3), np.array(tags, np.int64)
        present = np.unique(self.electrode_tags)
        if self.electrode_tags.shape != (len(self.electrode_faces),) or (present != np.arange(len(present)) + 1).any():
            raise InputError("Give each of the electrodes' faces a tag: 1, 2, 3…")

        facets, sides, tagged = self._facets(cells)
        ratio = np.r_[np.resize(given, len(cells)), 0][sides]
        turned = ratio[:, 1] > ratio[:, 0]
        facets[turned], ratio[turned] = facets[turned, ::-1], ratio[turned, ::-1]
        kept = (ratio[:, 0] != ratio[:, 1]) | (tagged > 0)
        # Each faces from its side of higher conductivity to that of lower, which is 0 beyond the wall.
        self.facets, self.facet_ratios, self.facet_tags = facets[kept], ratio[kept], tagged[kept]
        wall = self.facet_ratios[:, 1] == 0
        self.triangles, self.tags = self.facets[wall], self.facet_tags[wall]
        self._measure()

    def _facets(self, cells: Array) -> tuple[Array, Array, Array]:
        """Every face once, the cells behind and before it (−1 is none), and its electrode."""
        mirrored = np.linalg.det(self.vertices[cells[:, 1:]] - self.vertices[cells[:, :1]]) < 0
        cells[mirrored, :2] = cells[mirrored, 1::-1]
        faces = cells[:, _OUTWARD].reshape(-1, 3)
        ordered = np.sort(np.r_[faces, self.electrode_faces], axis=1)
        pairs = np.unique(ordered[:, 0] * len(self.vertices) + ordered[:, 1], return_inverse=True)[1]
        labels, wanted = np.split(
            np.unique(pairs * len(self.vertices) + ordered[:, 2], return_inverse=True)[1], [len(faces)]
        )
        uses = np.bincount(labels, minlength=wanted.max(initial=0) + 1)
        if not uses.all():
            raise InputError(
                f"Electrode face {uses[wanted].argmin() + 1} is no face of a tetrahedron. Check its vertices."
            )
        if uses.max() > 2 or len(np.unique(wanted)) < len(wanted):
            raise InputError("A face belongs to more than two tetrahedra, or twice to electrodes. Repair the mesh.")
        order, tagged = np.argsort(labels, kind="stable"), np.zeros(len(uses), np.int64)
        first, last = order[np.cumsum(uses) - uses], order[np.cumsum(uses) - 1]
        tagged[wanted] = self.electrode_tags
        return faces[first], np.c_[first // 4, np.where(uses > 1, last // 4, -1)], tagged

    @property
    def is_uniform(self) -> bool:
        return len(self.facets) == len(self.triangles) and bool((self.facet_ratios[:, 0] == 1).all())

    @cached_property
    def facet_forest(self) -> Forest:
        """Its tags are the facets' numbers."""
        return forest_of(self.vertices[self.facets], np.arange(len(self.facets)))

    def ratios_at(self, points: Array) -> Array:
        """The ratio of the cell round each point, which is that before the first facet on a ray; 0 outside."""
        ray = np.sqrt([2, 3, 5]) * np.ptp(self.vertices, axis=0).max()
        owners = first_hits(self.facet_forest, points, points + ray)[1]
        met = self.facet_forest.triangles[owners]
        return np.where(owners >= 0, self.facet_ratios[met["tag"], (met["normal"] @ ray < 0).astype(int)], 0.0)
