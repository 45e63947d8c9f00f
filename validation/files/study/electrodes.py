"""The study file's [electrodes] table."""

from collections.abc import Mapping

import numpy as np

from ...model.errors import InputError
from ...model.geometry import rim_of, wall_of
from ...model.limits import require_within
from ...model.shapes import Array, Ball, Cells, Cylinder, Disc, Mesh, Shape
from ...model.study import Electrodes
from .sections import Section

KEYS = ("centres", "ring", "tags", "groups", "radius", "width", "height", "contact_impedance", "model")
_POSITIONS = ("pos", "position", "coord", "coordinate", "centre", "center", "loc", "el", "electrode", "0")
POINT_COLUMNS = {axis: tuple(name for word in _POSITIONS for name in (word + axis, axis + word)) for axis in "xyz"}
_RING_KEYS = ("count", "z", "theta", "axis", "start", "clockwise")
_SIZES = ("radius", "width", "height")


def read_electrodes(section: Section, body: Shape, model_impedances: Array | None) -> Electrodes:
    """``model_impedances`` are those that came with an EIDORS model."""
    placed = section.one_of("centres", "ring", required=False)
    model = section.word("model", ("complete", "shunt", "gap", "point"), "complete")
    if placed:
        section.refuse(("tags", "groups"), f"cannot stand beside {placed}")
        centres, sizes = _placed(section, body, placed, model == "point")
        count = len(centres)
    elif isinstance(body, Mesh | Cells) and (count := _own_count(body)):
        if model == "point" and (isinstance(body, Mesh) or body.tags.any()):
            raise InputError("Point electrodes need centres or a ring, and the mesh's tagged ones have an area.")
        section.refuse(_SIZES, "has no use, because tagged triangles give the electrodes their shape")
        centres, sizes = None, {}
        require_within("electrodes", count)
    else:
        section.refuse(("tags", "groups"), "needs a body from a mesh file")
        raise InputError("[electrodes] needs one of the keys centres, ring, tags and groups. Add it.")
    if model != "complete":
        if "contact_impedance" in section and section.passive("contact_impedance", count, zero=True).any():
            section.context.notes.append(f"the {model} model has no contact impedance, so the one given is not used")
        impedances = np.zeros(count)
    elif "contact_impedance" not in section and model_impedances is not None and not placed:
        impedances = model_impedances
    else:
        impedances = section.passive("contact_impedance", count, zero=True)
    return Electrodes(centres, contact_impedance=impedances, gap=model == "gap", point=model == "point", **sizes)


def _own_count(body: Mesh | Cells) -> int:
    return body.electrode_count if isinstance(body, Cells) else int(body.tags.max())


def read_points(section: Section, key: str, body: Shape, radius: bool = False) -> Array:
    """Rows ``x y z`` in metres, where a flat body needs no z. With ``radius``, a fourth column may follow."""
    flat = _is_flat(body)
    if section.names_file(key):
        names = POINT_COLUMNS | {"radius": ("r",)} if radius and not flat else POINT_COLUMNS
        rows = section.table(key).columns(names, int(flat or radius), section.context.length_unit)
    elif flat:
        rows = section.rows(key, (2, 3), "rows of two finite numbers x y, or a file's name")
    else:
        rows = section.rows(key, (3, 3 + radius), "rows of three finite numbers x y z, or a file's name")
    if flat and rows[:, 2:].any():
        raise InputError(f"The body is flat, and {key} in {section.title} has a z that is not 0. Give only x and y.")
    return section.context.unit * (np.c_[rows[:, :2], np.zeros(len(rows))] if flat else rows)


def _is_flat(body: Shape) -> bool:
    return isinstance(body, Disc) or (isinstance(body, Cells) and body.dimension == 2)


def _placed(section: Section, body: Shape, key: str, point: bool) -> tuple[Array, dict[str, Array]]:
    unit = section.context.unit
    rows = _rings(section, body) if key == "ring" else read_points(section, key, body, radius=True)
    require_within("electrodes", len(rows))
    if point:
        section.refuse(_SIZES, "has no use for point electrodes")
        return rows[:, :3], {}
    if _is_flat(body):
        section.refuse(("radius", "height"), "has no use on a flat body, whose electrodes have only a width")
        return rows, {"width": unit * section.each("width", len(rows))}
    if "width" in section or "height" in section:
        section.refuse(("radius",), "cannot stand beside a rectangle's width and height")
        return rows[:, :3], {size: unit * section.each(size, len(rows)) for size in ("width", "height")}
    if rows.shape[1] == 4 and "radius" not in section:
        if (rows[:, 3] <= 0).any():
            raise InputError(
                "The fourth column of the centres is each electrode's radius, and must be positive. "
                "If the columns mean something else, name them x, y and z in a header."
            )
        return rows[:, :3], {"radius": rows[:, 3]}
    if rows.shape[1] == 4:
        section.context.notes.append("the centres are read as x y z radius, and the study's radius replaces the last")
    return rows[:, :3], {"radius": unit * section.each("radius", len(rows))}


def _rings(section: Section, body: Shape) -> Array:
    given = section.raw("ring")
    centres: list[Array] = []
    for entry in given if isinstance(given, list | tuple) and given else [given]:
        keys = entry if isinstance(entry, Mapping) else {"count": entry}
        centres += _ring(Section("the ring of [electrodes]", keys, _RING_KEYS, section.context), body)
        require_within("electrodes", sum(map(len, centres)))
    return np.vstack(centres)


def _ring(ring: Section, body: Shape) -> list[Array]:
    """Evenly spaced round an axis, counter-clockwise from the next axis (round z, from +x), at each height."""
    count, level = ring.integer("count"), ring.one_of("z", "theta", required=False)
    levels = np.atleast_1d(ring.array(level)).ravel() if level else np.zeros(1)
    require_within("electrodes", count * len(levels))
    if not len(levels):
        raise ring.wrong(level or "z", "one number, or one for each ring")
    if not isinstance(body, Ball):
        ring.refuse(("theta", "axis"), "is for a ball only")
    turn = -1 if ring.flag("clockwise") else 1
    angles = np.radians(ring.number("start", 0.0)) + turn * 2 * np.pi * np.arange(count) / count
    directions = np.c_[np.cos(angles), np.sin(angles)]
    if _is_flat(body):
        ring.refuse(("z",), "has no use on a flat body")
        return [np.c_[_outline(body, 0.0, directions), np.zeros(count)]]
    assert not isinstance(body, Disc)
    if isinstance(body, Ball):
        low, high = -body.radius, body.radius
    else:
        low, high = (0, body.height) if isinstance(body, Cylinder) else np.quantile(body.vertices[:, 2], [0, 1])
    heights = high * np.cos(np.radians(levels)) if level == "theta" else levels * ring.context.unit
    heights = heights if level else heights + (low + high) / 2
    if ((heights < low) | (heights > high)).any():
        raise ring.wrong("z", f"between {low / ring.context.unit:g} and {high / ring.context.unit:g}")
    shift = "zxy".index(ring.word("axis", ("x", "y", "z"), "z"))
    return [np.roll(np.c_[_outline(body, z, directions), np.full(count, z)], shift, axis=1) for z in heights]


def _outline(body: Shape, z: float, directions: Array) -> Array:
    """Where rays from the middle of the body's cross-section at ``z`` last leave it."""
    if not isinstance(body, Mesh | Cells):
        return directions * (np.sqrt(body.radius**2 - z**2) if isinstance(body, Ball) else body.radius)
    ends = rim_of(body).T if isinstance(body, Cells) and body.dimension == 2 else _section(body, z)
    middle = (ends.real.min() + ends.real.max() + 1j * (ends.imag.min() + ends.imag.max())) / 2
    points = []
    for direction in directions @ [1, 1j]:
        p, q = ((ends - middle) / direction).T
        hit = (p.imag > 0) != (q.imag > 0)
        reach = (p.real[hit] - p.imag[hit] * (q - p).real[hit] / (q - p).imag[hit]).max(initial=0)
        points.append(middle + reach * direction)
    return np.c_[np.real(points), np.imag(points)]


def _section(body: Mesh | Cells, z: float) -> Array:
    """The two ends of each segment in which the surface meets a level plane, as complex numbers."""
    wall = wall_of(body) if isinstance(body, Cells) else body
    start = wall.vertices[wall.triangles]
    end = np.roll(start, 1, axis=1)
    crossing = (start[..., 2] > z) != (end[..., 2] > z)
    a, b = start[crossing], end[crossing]
    if not len(a):
        raise InputError("The ring lies at the very top of the body. Give it a lower z.")
    return ((a + ((z - a[:, 2]) / (b - a)[:, 2])[:, None] * (b - a)) @ [1, 1j, 0]).reshape(-1, 2)
