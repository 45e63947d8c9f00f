"""PyVista scenes of a result folder. It runs as a script: ``scenes.py FOLDER [PICTURE_FOLDER]``.

With a picture folder it saves PNG files there, and without one it opens a window. It reads only the folder's files.
"""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

_TITLES = {
    "potential": ("Potential", "volts"),
    "potential_imag": ("Potential, imaginary part", "volts"),
    "element_difference": ("{1} minus {0}", "volts"),
    "difference": ("Walks minus boundary elements", "volts"),
    "difference_in_errors": ("Walks' difference over its error", "multiples of the error"),
}
_GOLD, _INK = "#e3a52b", "#222222"


class Scenes:
    def __init__(self, folder: Path) -> None:
        names = ("surface", "slice", "inclusions", "electrodes", "current_density", "paths")
        self.data = {name: pv.read(folder / f"{name}.vtu") for name in names if (folder / f"{name}.vtu").exists()}
        result = json.loads((folder / "result.json").read_text(encoding="utf-8"))
        self.unit = result["origin"]["length_unit"]
        patterns = max(len(own.get("currents", {}).get("value", ())) for own in result["solvers"].values())
        self.pattern = f", pattern {result['pattern']}" if patterns > 1 else ""
        self.surface, self.solvers = self.data["surface"], list(result["solvers"])
        self.flat = not np.ptp(self.surface.points[:, 2])
        self.contacts = self.surface.extract_cells(np.flatnonzero(self.surface["electrode"]))
        self.normal, self.up = self._frame()
        # An upright body is seen from a little beside its highest potential.
        highest = np.nanargmax(self.surface.point_data.get("potential", self.surface.points[:, 0]))
        x, y, _ = self.surface.points[highest] - self.surface.center
        self.azimuth = np.arctan2(y, x) - 0.6

    def _frame(self) -> tuple[Any, Any]:
        """The normal of the slice, on the side that is looked at, and the direction that is up in it."""
        plane = self.surface if self.flat else self.data.get("slice") or self.data.get("electrodes")
        normal = np.array([1.0, 0, 0])
        if plane is not None and plane.n_points > 2:
            normal = np.linalg.svd(plane.points - plane.points.mean(axis=0), full_matrices=False)[2][2]
            normal *= np.sign(normal[abs(normal).argmax()])
        return normal, np.eye(3)[1 if abs(normal[2]) > 0.8 else 2]

    def _look(self, plotter: Any, title: str, face_on: bool = False) -> None:
        plotter.add_text(title, position=(0.02, 0.95), font_size=9, color=_INK, viewport=True)
        if face_on or self.flat:
            plotter.view_vector(self.normal, viewup=self.up)
        elif self.up[2]:
            plotter.view_vector(self.normal + 0.9 * np.cross(self.up, self.normal) + 0.5 * self.up, viewup=self.up)
        else:
            plotter.view_vector((np.cos(self.azimuth), np.sin(self.azimuth), 0.6), viewup=(0, 0, 1))
        plotter.enable_parallel_projection()
        framed = self.data["slice"] if face_on else self.surface
        plotter.reset_camera(bounds=framed.bounds)
        camera = plotter.camera
        up = np.cross(np.cross(camera.direction, camera.up), camera.direction)
        up /= np.linalg.norm(up)
        offsets = framed.points - camera.focal_point
        camera.parallel_scale = 1.3 * max(
            abs(offsets @ up).max(), 0.9 * abs(offsets @ np.cross(up, camera.direction)).max()
        )
        plotter.reset_camera_clipping_range()
        plotter.add_axes(color=_INK, viewport=(0, 0, 0.16, 0.16))

    def _rims_and_rods(self, plotter: Any) -> None:
        if "inclusions" in self.data:  # seen where a rod goes through the wall
            plotter.add_mesh(self.data["inclusions"], color="#c9d1db", ambient=0.4, diffuse=0.6)
        if self.contacts.n_cells:
            rims = self.contacts.extract_feature_edges(
                feature_edges=False, manifold_edges=False, non_manifold_edges=False
            )
            if rims.n_cells:
                plotter.add_mesh(rims.tube(radius=7e-4 * self.surface.length, n_sides=6), color=_INK, lighting=False)

    def _numbers(self, plotter: Any, facing: bool = False) -> None:
        """Number the electrodes, or only those that face the camera."""
        if "electrodes" not in self.data:
            return
        centres = self.data["electrodes"]
        shown = np.ones(centres.n_points, bool)
        if facing and not self.flat:
            wall = (
                self.surface.extract_surface(algorithm=None)
                if pv.version_info >= (0, 47)
                else self.surface.extract_surface()
            )
            shown = wall.cell_normals[wall.find_closest_cell(centres.points)] @ plotter.camera.direction < 0.05
        if shown.any():
            labels = [str(number) for number in centres["electrode"][shown]]
            style = {"shape_color": "white", "shape_opacity": 0.8, "margin": 2, "show_points": False}
            plotter.add_point_labels(
                centres.points[shown], labels, font_size=14, text_color=_INK, always_visible=True, **style
            )

    def mesh(self, plotter: Any, opposite: bool = False) -> None:
        colours = {
            "cmap": ["#e8ecf1", _GOLD],
            "clim": (0, 1),
            "show_scalar_bar": False,
            "ambient": 0.35,
            "diffuse": 0.7,
        }
        covered = (self.surface["electrode"] > 0).astype(float)
        plotter.add_mesh(self.surface.copy(), scalars=covered, show_edges=True, edge_color="#6b7480", **colours)
        if "inclusions" in self.data:
            plotter.add_mesh(self.data["inclusions"], color="#c9d1db", show_edges=True, edge_color="#6b7480")
        span = float(f"{np.ptp(self.surface.points, axis=0).max():.2g}")
        title = f"Mesh: {self.surface.n_cells:,} triangles on the wall, about {span:g} {self.unit} across"
        self._look(plotter, "From the other side" if opposite else title)
        if opposite:
            plotter.camera.position = 2 * np.array(plotter.camera.focal_point) - plotter.camera.position
        self._numbers(plotter, facing=True)

    def field(self, plotter: Any, where: str, name: str) -> None:
        title, unit = _TITLES[name]
        shown = [own[name] for own in map(self.data.get, ("surface", "slice")) if own and name in own.point_data]
        # A point electrode, or the very rim of another, must not take the whole scale.
        largest = min(
            np.nanmax(sizes := abs(np.concatenate(shown))),
            2 * np.nanquantile(sizes, 0.9 if name == "element_difference" else 0.99),
        )
        limit = max(largest, 3) if name == "difference_in_errors" else largest or 1
        unit += f", clipped (the largest is {most:.2g})" if (most := np.nanmax(sizes)) > 1.5 * limit else ""
        colours = self._colours(unit + " " * (2 * list(_TITLES).index(name) + int(where == "slice")), limit, name)
        lighting = {"lighting": False} if where == "slice" or self.flat else {"ambient": 0.55, "diffuse": 0.5}
        plotter.add_mesh(self.data[where].copy(), scalars=name, **colours, **lighting)
        if where == "slice":
            self._outlines(plotter)
        else:
            self._rims_and_rods(plotter)
        self._look(
            plotter,
            f"{title.format(*self.solvers)}{self.pattern}{'' if self.flat else f': {where}'}",
            face_on=where == "slice",
        )
        self._numbers(plotter, facing=where == "surface")

    def _outlines(self, plotter: Any) -> None:
        for name in ("surface", "inclusions"):
            if (
                name in self.data
                and (
                    outline := self.data[name].slice(normal=self.normal, origin=self.data["slice"].points.mean(axis=0))
                ).n_cells
            ):
                plotter.add_mesh(
                    outline.translate(1e-3 * self.surface.length * self.normal), color=_INK, line_width=1.5
                )

    @staticmethod
    def _colours(title: str, limit: float, name: str) -> dict[str, Any]:
        """A signed map, centred on zero. PyVista shares one bar among equal titles, so each has its own."""
        bar = {
            "title": title,
            "color": _INK,
            "fmt": "%.2g",
            "n_labels": 5,
            "title_font_size": 15,
            "label_font_size": 14,
        }
        bar |= {"position_x": 0.2, "position_y": 0.015, "width": 0.65, "height": 0.09, "vertical": False}
        return {"cmap": "PuOr_r" if "difference" in name else "RdBu_r", "clim": (-limit, limit), "scalar_bar_args": bar}

    def current_density(self, plotter: Any, name: str) -> None:
        walked = self.data["current_density"]
        plotter.add_mesh(self.surface, color="#f2f4f7", ambient=0.5, diffuse=0.5)
        self._rims_and_rods(plotter)
        limit = max(np.nanmax(abs(walked[name])), 3 if name == "difference_in_errors" else 0) or 1
        colours = self._colours(_TITLES[name][1] if name == "difference_in_errors" else "A/m²", limit, name)
        if name != "difference_in_errors":
            plotter.add_mesh(self.contacts, scalars="current_density", lighting=False, **colours)
        spacing = np.sqrt(self.contacts.area / walked.n_points)
        dots = walked.glyph(
            geom=pv.Sphere(radius=0.3 * spacing, theta_resolution=10, phi_resolution=10), scale=False, orient=False
        )
        plotter.add_mesh(dots, scalars=name, ambient=0.5, diffuse=0.5, **colours)
        self._look(
            plotter,
            _TITLES[name][0] if "difference" in name else f"Current density{self.pattern}; dots are walks",
        )

    def paths(self, plotter: Any) -> None:
        plotter.add_mesh(self.surface, color="#c9d1db", opacity=0.18)
        if self.contacts.n_cells:
            plotter.add_mesh(self.contacts, color=_GOLD, opacity=0.55)
        bar = self._colours(f"local time ({self.unit})", 1, "")["scalar_bar_args"]
        plotter.add_mesh(
            self.data["paths"],
            scalars="local_time",
            cmap="viridis",
            line_width=1.5,
            lighting=False,
            scalar_bar_args=bar,
        )
        self._look(plotter, "Reflecting walk on spheres")
        self._numbers(plotter)

    def pictures(self) -> dict[str, list[Callable[[Any], None]]]:
        """The panels of each picture."""
        found: dict[str, list[Callable[[Any], None]]] = {"mesh": [self.mesh]}
        found["mesh"] += [] if self.flat else [partial(self.mesh, opposite=True)]
        for name in _TITLES:
            places = [
                where for where in ("surface", "slice") if where in self.data and name in self.data[where].point_data
            ]
            if places:
                found[name] = [partial(self.field, where=where, name=name) for where in places]
        spare = "difference" if "element_difference" in found else ""
        found["overview"] = [own[-1 if name.startswith("diff") else 0] for name, own in found.items() if name != spare][
            :4
        ]
        if "current_density" in self.data:
            names = ("walked_current_density", "difference_in_errors")
            found["current_density"] = [partial(self.current_density, name=name) for name in names]
        if "paths" in self.data:
            found["paths"] = [self.paths]
            found["overview"] = [*found["overview"][:3], self.paths]
        return found


def _plotter(panels: list[Callable[[Any], None]], off_screen: bool) -> Any:
    shape = (2, 2) if len(panels) == 4 else (1, len(panels))
    size = [640 * shape[1], 600 * shape[0]] if len(panels) > 1 else [900, 850]
    size = size if off_screen else [int(0.75 * side) for side in size]  # to fit a laptop's screen
    plotter = pv.Plotter(shape=shape, off_screen=off_screen, window_size=size, border=False, title="eit-bempp")
    plotter.set_background("white")
    for index, panel in enumerate(panels):
        plotter.subplot(*divmod(index, shape[1]))
        panel(plotter)
    return plotter


def main(folder: str, picture_folder: str | None = None) -> None:
    pictures = Scenes(Path(folder)).pictures()
    if picture_folder is None:
        _plotter(pictures["overview"], off_screen=pv.OFF_SCREEN).show()
        return
    for name, panels in pictures.items():
        plotter = _plotter(panels, off_screen=True)
        plotter.screenshot(Path(picture_folder, f"{name}.png"))
        plotter.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
