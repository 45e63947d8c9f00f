"""Plots as PNG data. Matplotlib draws them, so they need no screen and no OpenGL."""

import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from ..model.accuracy import largest_of
from ..model.quantities import protocol_matrix
from ..model.shapes import Array
from ..model.study import Study
from .maps import FROM_ABOVE, Map


class Panel(NamedTuple):
    """``curves`` maps each label to its x and y. ``level`` is drawn across, as the tolerance."""

    x_label: str
    y_label: str
    curves: Mapping[str, tuple[ArrayLike, ArrayLike]]
    level: float | None = None


def _png(figure: Figure) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="png")
    return data.getvalue()


def log_log(panels: Sequence[Panel]) -> bytes:
    figure = Figure(figsize=(4.6 * len(panels) + 1, 4), dpi=110, layout="constrained")
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels):
        for (label, (x, y)), marker in zip(panel.curves.items(), "os^Dv"):
            axes.loglog(x, np.maximum(y, 1e-17), marker=marker, ms=4, label=label)
        if panel.level:
            axes.axhline(panel.level, color="0.4", ls="--", lw=1, label="tolerance")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1,) if high > 100 * low else (1, 2, 3, 5, 7) if high < 10 * low else (1, 2, 5))
        )
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=9)
    return _png(figure)


def error_chart(
    errors: Array, margins: Array, allowed: Array, column: str, label: str, protocol: Study | None = None
) -> bytes:
    """Every value's error against what is allowed, and in colour their table: by pattern, or by the pairs of the
    study ``protocol``."""
    rows, table = np.atleast_2d(errors), errors.ndim == 2 and len(errors) > 1
    coloured = table or (protocol is not None and protocol.pattern_count > 1)
    figure = Figure(figsize=(9.5 if coloured else 7, 3.8), dpi=110, layout="constrained")
    panels = figure.subplots(1, 2 if coloured else 1, squeeze=False)[0]
    x, many = np.broadcast_to(np.arange(1, rows.shape[1] + 1), rows.shape), rows.size > 64
    # The band must not set the scale, where it is far wider for a few values than any error.
    band = np.minimum(np.atleast_2d(allowed).min(axis=0), max(2 * largest_of(rows), 2 * allowed.min()))
    edges, band = np.arange(len(band) + 1) + 0.5, np.r_[band, band[-1]]
    panels[0].fill_between(edges, -band, band, step="post", color="#1a7f37", alpha=0.13, lw=0, label="tolerance")
    bars = None if rows.size > 2000 else np.nan_to_num(margins.ravel(), nan=np.nan, posinf=np.nan)
    panels[0].errorbar(x.ravel(), rows.ravel(), bars, fmt="o", ms=2 if many else 5, lw=0.6, label="error")
    panels[0].set(ylabel=label)
    panels[0].ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    figure.legend(loc="outside lower left", ncols=2, frameon=False, fontsize=9)
    if table:
        limit, extent = max(largest_of(rows), allowed.min()), (0.5, rows.shape[1] + 0.5, len(rows) + 0.5, 0.5)
        image = panels[1].imshow(rows, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=extent)
        figure.colorbar(image, label=label)
        panels[1].set(ylabel="pattern")
        panels[1].yaxis.set_major_locator(MaxNLocator(integer=True))
    elif coloured and protocol:
        draw_matrix(panels[1], protocol, errors, label, allowed.min())
    for axes in panels[: 2 if table else 1]:
        axes.set(xlabel=column)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _png(figure)


def draw_matrix(axes: Any, study: Study, values: Array, label: str, reach: float = 0.0) -> None:
    """A real number for each measurement, as a matrix of drive against measuring pair. The scale goes to ``reach``."""
    table, drives, pairs = protocol_matrix(study, values)
    limit, signed = max(largest_of(table), reach) or 1.0, bool((table < 0).any())
    colours = colormaps["RdBu_r" if signed else "YlGnBu"].with_extremes(bad="0.85")
    image = axes.imshow(table, cmap=colours, vmin=-limit if signed else 0, vmax=limit, aspect="auto")
    axes.figure.colorbar(image, label=label)
    for axis, names, turn in ((axes.xaxis, pairs, 90), (axes.yaxis, drives, 0)):
        shown = range(0, len(names), len(names) // 20 + 1)
        axis.set_ticks(shown, [names[index] for index in shown], rotation=turn, fontsize=8)
    axes.set(xlabel="measuring pair", ylabel="drive")


def still(shown: Map) -> bytes:
    """A map's first layer from both sides, or a flat one's from above, painted from back to front."""
    layer, (azimuth, elevation) = shown.layers[0], shown.view
    low, high = layer.limits
    colours = colormaps["RdBu_r" if low else "YlGnBu"].with_extremes(bad="0.75")
    eye = np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    flat = shown.facing is FROM_ABOVE
    figure = Figure(figsize=(6.5 if flat else 9.5, 4.6), dpi=110, layout="constrained")
    panels = figure.subplots(1, 1 if flat else 2, squeeze=False)[0]
    for axes, side in zip(panels, (1, -1)):
        frame = np.array([side * right, np.cross(eye, right), side * eye]).T
        x, y, depth = (shown.normalised(shown.vertices) @ frame).T
        triangles = shown.triangles[np.argsort(depth[shown.triangles].mean(axis=1))]
        style = {"cmap": colours, "vmin": low, "vmax": high, "edgecolors": "#00000030", "linewidth": 0.15}
        axes.tripcolor(x, y, triangles, facecolors=layer.values[triangles].mean(axis=1), **style)
        for number, (across, up, near) in enumerate(shown.normalised(shown.labels) @ frame, 1):
            corners = (x - across + 1j * (y - up))[triangles]
            over = ((corners.conj() * np.roll(corners, 1, axis=1)).imag > 0).sum(axis=1) % 3 == 0
            if np.isfinite(near) and near > depth[triangles[over]].min(axis=1).max(initial=-1) - 0.2:
                halo = [withStroke(linewidth=2, foreground="white")]
                axes.text(across, up, number, ha="center", va="center", fontsize=9, path_effects=halo)
        axes.set(aspect="equal", title="From the other side" if side < 0 else layer.name)
        axes.axis("off")
    figure.colorbar(panels[0].collections[0], ax=panels, label=layer.unit, shrink=0.85)
    return _png(figure)
