"""Cut outlines into given cells by splitting edges, which moves none of their faces."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ....model.errors import InputError
from ....model.shapes import Array, Cells, measures, row_labels
from .outlines import LevelSet, Outline, normals_of, piece_at, tag_electrode

_KEY = 2**32  # an edge's key is its lower vertex times this, plus its higher one


def _edge_keys(simplices: Array) -> Array:
    ends = simplices[:, list(combinations(range(simplices.shape[1]), 2))]
    return ends.min(axis=2) * _KEY + ends.max(axis=2)


def _ends(keys: Array) -> Array:
    return np.stack(np.divmod(keys, _KEY), axis=-1)


def _split(simplices: Array, keys: Array, ranks: Array, first: int) -> tuple[Array, Array]:
    """Split simplices at the vertices ``first``, … on the sorted edges ``keys``, and give each part's parent.

    All take their edges in the order of one ranking, so neighbours split the face between them alike.
    """
    pairs, parents = np.array(list(combinations(range(simplices.shape[1]), 2))), np.arange(len(simplices))
    touched = np.zeros(first + len(keys), bool)
    touched[_ends(keys)] = True
    near = touched[simplices].sum(axis=1) > 1
    done, simplices, parents = [(simplices[~near], parents[~near])], simplices[near], parents[near]
    while len(simplices):
        places = np.minimum(np.searchsorted(keys, own := _edge_keys(simplices)), len(keys) - 1)
        scores = np.where(keys[places] == own, ranks[places], -1)
        whole = scores.max(axis=1) < 0
        done.append((simplices[whole], parents[whole]))
        best, rows = scores[~whole].argmax(axis=1), np.arange((~whole).sum())
        halves = np.array([simplices[~whole]] * 2)
        for half, corner in zip(halves, pairs[best].T):
            half[rows, corner] = first + places[~whole][rows, best]
        simplices, parents = np.vstack(list(halves)), np.tile(parents[~whole], 2)
    return np.vstack([own for own, _ in done]), np.concatenate([own for _, own in done])


@dataclass(eq=False)
class Cutter:
    """Cells and the faces of their walls and electrodes, while they are cut. Curves get edges of ``angle`` radians.

    ``parents`` are the given cells that today's came from, and ``inside`` has a column for each inclusion cut so far.
    """

    vertices: Array
    simplices: Array
    faces: Array
    tags: Array
    parents: Array
    inside: Array
    angle: float

    @classmethod
    def of(cls, cells: Cells, angle: float) -> "Cutter":
        kept, count = (cells.facets[1][:, 1] < 0) | (cells.facet_tags > 0), len(cells.simplices)
        faces, tags = cells.facets[0][kept], cells.facet_tags[kept]
        return cls(cells.vertices, cells.simplices, faces, tags, np.arange(count), np.zeros((count, 0), bool), angle)

    def cells(self, given: Cells) -> Cells:
        own = self.tags > 0
        return replace(
            given, vertices=self.vertices, simplices=self.simplices, faces=self.faces[own], tags=self.tags[own]
        )

    def add_electrode(self, outline: Outline, number: int) -> None:
        self._resolve(outline, on_faces=True)
        near = self._reaching(self.faces, outline) & outline.faces(normals_of(self.vertices[self.faces]))
        covered = piece_at(self.vertices, self.faces, near, outline.centre)
        for level in outline.levels:
            covered = self._cut(level, covered, on_faces=True)
        tag_electrode(self.tags, covered := piece_at(self.vertices, self.faces, covered, outline.centre), number)
        # A wall that curves both ways changes a rectangle's area a little. A length has no such excuse.
        slack = 0.15 if self.faces.shape[1] == 3 else 1e-3
        if outline.area and abs(measures(self.vertices[self.faces[covered]]).sum() / outline.area - 1) > slack:
            raise InputError(
                f"Electrode {number} wraps too far round the body to keep its size. "
                "Make it smaller, or mark its faces in the mesh."
            )

    def add_inclusion(self, outline: Outline) -> None:
        self._resolve(outline, on_faces=False)
        inside = self._reaching(self.simplices, outline)
        for level in outline.levels:
            inside = self._cut(level, inside, on_faces=False)
        self.inside = np.c_[self.inside, inside]

    def _reaching(self, simplices: Array, outline: Outline) -> Array:
        return np.all([(level(self.vertices) < 0)[simplices].any(axis=1) for level in outline.levels], axis=0)

    def _lengths(self, keys: Array) -> Array:
        return np.linalg.norm(self.vertices[keys // _KEY] - self.vertices[keys % _KEY], axis=-1)

    def _divide(self, keys: Array, points: Array) -> tuple[Array, Array]:
        """Put the points on their edges. Returns the parents of the cells and of the faces."""
        ranks, first = np.argsort(np.argsort(self._lengths(keys), kind="stable")), len(self.vertices)
        self.simplices, of_cells = _split(self.simplices, keys, ranks, first)
        self.faces, of_faces = _split(self.faces, keys, ranks, first)
        self.vertices, self.tags = np.vstack([self.vertices, points]), self.tags[of_faces]
        self.parents, self.inside = self.parents[of_cells], self.inside[of_cells]
        return of_cells, of_faces

    def _resolve(self, outline: Outline, on_faces: bool) -> None:
        """Bisect until the edges near the outline are short. A cell's longest goes first, to keep its shape."""
        while True:
            keys = np.unique(_edge_keys(self.faces if on_faces else self.simplices))
            lengths, distances = self._lengths(keys), abs(outline.beyond(self.vertices[_ends(keys)].mean(axis=1)))
            keys = keys[(lengths > 1.4 * self.angle * outline.size) & (distances < 0.6 * lengths)]
            if not len(keys):
                return
            fresh = keys
            while len(fresh):
                touched = np.zeros(len(self.vertices), bool)
                touched[_ends(fresh)] = True
                own = _edge_keys(self.simplices[touched[self.simplices].sum(axis=1) > 1])
                own = own[np.isin(own, fresh).any(axis=1)]
                fresh = np.setdiff1d(own[np.arange(len(own)), self._lengths(own).argmax(axis=1)], keys)
                keys = np.union1d(keys, fresh)
            self._divide(keys, self.vertices[_ends(keys)].mean(axis=1))

    def _cut(self, level: LevelSet, among: Array, on_faces: bool) -> Array:
        """Cut the faces or cells ``among`` along the level set, and return the parts on its negative side."""
        keys = np.unique(_edge_keys((self.faces if on_faces else self.simplices)[among]))
        values, ends = level(self.vertices), _ends(keys)
        # A vertex that the cut all but meets is taken to lie on it, which spares the worst slivers.
        sides = np.sign(values)
        crossed = ends[sides[ends].prod(axis=1) < 0]
        sides[crossed[abs(values[crossed]) < 0.1 * self.angle**2 * abs(values[crossed]).sum(axis=1)[:, None]]] = 0
        keys = keys[sides[ends].prod(axis=1) < 0]
        start, end = self.vertices[_ends(keys).T]
        first = len(self.vertices)
        if len(keys):
            among = among[self._divide(keys, _crossings(level, start, end, 0.0))[on_faces]]
        own, sides = self.faces if on_faces else self.simplices, np.r_[sides, np.zeros(len(keys))]
        undecided = ~sides[own].any(axis=1)
        inside = among & (sides[own].max(axis=1) <= 0)
        inside[undecided] &= level(self.vertices[own[undecided]].mean(axis=1)) < 0
        if len(keys):
            self._straddle(level, _rim(own[inside], sides == 0, first), start, end)
        return inside

    def _straddle(self, level: LevelSet, rim: Array, start: Array, end: Array) -> None:
        """Chords lie inside a curve, so each new vertex moves out until the facets round it are right in the mean.

        Some have no room to move. So in the last turns all move together, until the whole is right.
        """
        offsets, size, exact = np.zeros(len(start)), rim.shape[1], self.vertices[-len(start) :].copy()
        for turn in range(9 if len(rim) else 0):
            corners = self.vertices[rim]
            means = (level(corners).mean(axis=1) + size * level(corners.mean(axis=1))) / (size + 1)
            weights = measures(corners) if size > 1 else np.ones(len(rim))
            excess, weight = (
                np.bincount(rim.ravel(), np.repeat(own, size), len(self.vertices))[-len(start) :]
                for own in (weights * means, weights)
            )
            offsets -= excess / np.where(weight > 0, weight, 1) if turn < 6 else weights @ means / weights.sum()
            self.vertices[-len(start) :] = _crossings(level, (start + exact) / 2, (end + exact) / 2, offsets)


def _rim(inside: Array, on_cut: Array, first: int) -> Array:
    """The facets of the inside that lie on the cut."""
    size = inside.shape[1]
    facets = inside[:, list(combinations(range(size), size - 1))].reshape(-1, size - 1)
    facets = facets[on_cut[facets].all(axis=1) & (facets >= first).any(axis=1)]
    labels = row_labels(facets)
    return facets[np.bincount(labels)[labels] == 1]


def _crossings(level: LevelSet, start: Array, end: Array, offset: Array | float) -> Array:
    """Where each segment meets the level ``offset``, or its nearer end."""
    rising = (level(end) > level(start))[:, None]
    for _ in range(44):
        middle = (start + end) / 2
        before = (level(middle) < offset)[:, None] == rising
        start, end = np.where(before, middle, start), np.where(before, end, middle)
    return (start + end) / 2
