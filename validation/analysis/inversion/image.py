"""One regularised linear step from a change of the measurements to a change of the conductivity.

With A the weighted Jacobian on a smooth basis, the image minimises |A c − d|² + λ s |c|², where s is the mean square of
A's rows. So the ``regularisation`` λ is the variance of the noise over that of the signal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ...model import geometry
from ...model.jacobian import Jacobian, lengths
from ...model.shapes import Array, Cells

SMOOTHING = 0.075  # of the body's span: the basis functions are exp(−r²/this²)
LARGE = 3.0  # times the median measurement: a larger one is taken to be noisy in proportion
LEAST, MOST = 1e-6, 1e2  # regularisations
ROUGH = 0.1  # the regularisation at which the image's contrast is measured
MOST_MISFIT = 0.5  # of the baseline: past this its scale says nothing


class Imager:
    """The step for one Jacobian by cells. It uses the ``wanted`` rows that have a finite value."""

    def __init__(self, jacobian: Jacobian, wanted: Array | bool = True) -> None:
        cells = jacobian.parameters.cells
        assert cells is not None
        self.cells, self.used = cells, np.isfinite(jacobian.values) & wanted
        self.rows = jacobian.conductivity[slice(None) if self.used.all() else self.used, : len(cells.simplices)]
        self.values, self.conductivity = jacobian.values[self.used], jacobian.parameters.values[: len(cells.simplices)]
        self.weights = 1 / np.hypot(abs(self.values), LARGE * np.median(abs(self.values)) or abs(self.values).max())
        # The prior's variance is inverse to the sensitivity, or the image would crowd at the electrodes.
        squares = sum(np.einsum("i,ij,ij->j", self.weights**2, own, own) for own in _parts(self.rows))
        densities = np.sqrt(squares) / cells.volumes
        spreads = (densities > 0) / np.sqrt(np.maximum(densities, np.quantile(densities[densities > 0], 0.1)))
        self._basis = sparse.diags_array(spreads) @ _smooth_basis(cells)
        self._matrix = self.weights[:, None] * (self._basis.T @ self.rows.T).T
        self._matrix /= (scale := np.sqrt(np.mean(lengths(self._matrix) ** 2)))
        self._basis /= scale
        wide = len(self._matrix) <= self._matrix.shape[1]
        side = self._matrix if wide else self._matrix.conj().T
        squares, vectors = np.linalg.eigh(side @ side.conj().T)
        self._squares = squares[kept := squares > 1e-3 * LEAST]
        self._left = vectors[:, kept] if wide else self._matrix @ vectors[:, kept] / np.sqrt(self._squares)

    def image(self, change: Array, regularisation: float) -> Array:
        """The change in each cell, in S/m, from that of the ``used`` values."""
        amplitudes = self._left.conj().T @ (self.weights * change) / (self._squares + regularisation)
        return self._basis @ (self._matrix.conj().T @ (self._left @ amplitudes))

    def misfit(self, found: Array, given: Array) -> float:
        """The weighted length of their difference, over that of the ``given`` values."""
        return float(np.linalg.norm(self.weights * (found - given)) / (np.linalg.norm(self.weights * given) or 1))

    def likeliest(self, change: Array) -> float:
        """The regularisation of the greatest marginal likelihood, with the signal's size fitted too."""
        weighted, trials = self.weights * change, np.geomspace(LEAST, MOST, 65)
        inside, gains = abs(self._left.conj().T @ weighted) ** 2, 1 + self._squares[:, None] / trials
        outside = max(np.vdot(weighted, weighted).real - inside.sum(), 0)
        costs = len(change) * np.log(inside @ (1 / gains) + outside + 1e-300) + np.log(gains).sum(axis=0)
        return float(trials[costs.argmin()])

    def peak(self, image: Array) -> tuple[float, int]:
        """The largest change over its cell's conductivity, and that cell."""
        shares = abs(image) / np.where(self.conductivity == 0, np.inf, abs(self.conductivity))
        return float(shares.max()), int(shares.argmax())


@dataclass(frozen=True, eq=False)
class DifferenceImage:
    """``change`` is in S/m. The data were divided by ``scale``, which takes the model nearest to the baseline.

    ``residual`` is the share of the difference that the image leaves unexplained, and ``baseline_residual`` that of
    the baseline which the model does. ``shares`` are the parts of a regularisation that was chosen from the data.
    ``growth`` is the factor that takes the baseline nearest to the data.
    """

    cells: Cells
    change: Array
    regularisation: float
    residual: float
    baseline_residual: float
    scale: complex
    shares: dict[str, float]
    growth: complex


def scale_of(model: Array, data: Array, weights: Array) -> complex:
    """The factor that takes the model's values nearest to the data."""
    return np.vdot(weights * model, weights * data) / np.vdot(weights * model, weights * model)


def difference_image(imager: Imager, data: Array, baseline: Array, regularisation: float | None) -> DifferenceImage:
    data, baseline = data[imager.used], baseline[imager.used]
    scale = scale_of(imager.values, baseline, imager.weights)
    missed = imager.misfit(scale * imager.values, baseline)
    scale = scale if missed < MOST_MISFIT and scale else 1.0
    change, shares = (data - baseline) / scale, {}
    if regularisation is None:
        # The likelihood sees noise alone: what the model or the linear step gets wrong looks like a signal to it.
        contrast = min(imager.peak(imager.image(change, ROUGH))[0], 1)
        shares = {"noise": imager.likeliest(change), "model": missed**2, "linearisation": (contrast / 4) ** 2}
        regularisation = sum(shares.values())
    image = imager.image(change, regularisation)
    residual = imager.misfit(imager.rows @ image, change)
    growth = scale_of(baseline, data, imager.weights)
    return DifferenceImage(imager.cells, image, regularisation, residual, missed, scale, shares, growth)


def _parts(values: Array) -> tuple[Array, ...]:
    return (values.real, values.imag) if np.iscomplexobj(values) else (values,)


def _smooth_basis(cells: Cells) -> sparse.csr_array:
    """Gaussians about the points of a lattice, as ``[cell][function]`` with rows of unit length."""
    middles, width = cells.vertices[cells.simplices].mean(axis=1), SMOOTHING * geometry.span_of(cells)
    boxes = ((middles - middles.min(axis=0)) // (0.8 * width)).astype(int)
    labels = np.unique(np.ravel_multi_index(tuple(boxes.T), boxes.max(axis=0) + 1), return_inverse=True)[1]
    volumes = np.bincount(labels, cells.volumes)
    points = np.column_stack([np.bincount(labels, cells.volumes * own) / volumes for own in middles.T])
    near = KDTree(middles).sparse_distance_matrix(KDTree(points), 2 * width, output_type="ndarray")
    values = np.exp(-((near["v"] / width) ** 2)) * np.sqrt(volumes[near["j"]])
    values /= np.sqrt(np.bincount(near["i"], values**2))[near["i"]]
    return sparse.csr_array((values, (near["i"], near["j"])), (len(middles), len(points)))
