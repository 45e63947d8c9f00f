"""Which cells of a mesh are which electrode, and which material. Arrays here run over the cells of one dimension."""

from collections.abc import Mapping, Sequence

import meshio
import numpy as np

from ..compiled import Array
from ..errors import InputError

_GROUP_ARRAYS = ("gmsh:physical", "netgen:index", "medit:ref", "cellentityids")
Group = int | str


class Groups:
    """The groups of cells of one dimension: the values of a cell array, their names, and the file's sets of cells."""

    def __init__(self, mesh: meshio.Mesh, dimension: int, array: str | None) -> None:
        self._mesh, self._dimension, self._asked = mesh, dimension, array
        self._blocks = [k for k, block in enumerate(mesh.cells) if block.dim == dimension]
        self._starts = np.cumsum([0] + [len(mesh.cells[k]) for k in self._blocks])
        self.count = int(self._starts[-1])
        known = {key.lower(): key for key in mesh.cell_data}
        wanted = _GROUP_ARRAYS if array is None else [prefix + array.lower() for prefix in ("", "gmsh:", "netgen:")]
        self._array = array if array in mesh.cell_data else next((known[key] for key in wanted if key in known), None)
        if array is not None and self._array is None:
            raise self._no_array()

    @property
    def values(self) -> Array:
        """The array's value for each cell, or NaN."""
        if self._array is None:
            return np.full(self.count, np.nan)
        values = np.concatenate([[], *(np.ravel(self._mesh.cell_data[self._array][k]) for k in self._blocks)])
        if len(values) != self.count:
            raise InputError(
                f"The cell array {self._array!r} has several components. Name one with a number to a cell."
            )
        return values

    @property
    def names(self) -> dict[str, int | None]:
        """Each name that has cells, with its number if it has one."""
        sets = [name for name in self._mesh.cell_sets if not name.startswith("gmsh:") and self._set(name).any()]
        entries = {name: entry for name, entry in self._mesh.field_data.items() if np.shape(entry) == (2,)}
        numbers = {name: int(entry[0]) for name, entry in entries.items() if entry[1] == self._dimension}
        return dict.fromkeys(sets) | numbers

    def members(self, group: Group) -> Array:
        names = self.names
        plain = [name for name in names if name.replace(" ", "_") == str(group).replace(" ", "_")]
        name = (group if group in names else next(iter(plain), None)) if isinstance(group, str) else None
        # A name goes by the file's own groups, and by its number in any other array that was asked for.
        own = self._asked is None or str(self._array).lower() in _GROUP_ARRAYS
        if name is not None and name in self._mesh.cell_sets and (own or names[name] is None):
            return self._set(name)
        if self._array is None and not (names and isinstance(group, str)):
            raise self._no_array()
        try:
            number = float(group if name is None else names[name])  # type: ignore[arg-type]
        except ValueError:
            raise InputError(f"The mesh has no physical group {group!r}. Its groups are: {self.listed()}.") from None
        return (self.values == number) | self._set(f"{self._array}={number:.0f}")

    def listed(self) -> str:
        numbers = [f"{value:g}" for value in np.unique(self.values[~np.isnan(self.values)])[:40]]
        return ", ".join(list(self.names) or numbers) or "none"

    def _set(self, name: str) -> Array:
        inside = np.zeros(self.count, bool)
        for k, start in zip(self._blocks, self._starts) if name in self._mesh.cell_sets else ():
            if (cells := self._mesh.cell_sets[name][k]) is not None:
                inside[start + np.asarray(cells, int)] = True
        return inside

    def _no_array(self) -> InputError:
        what = "physical groups" if self._asked is None else f"cell array {self._asked!r}"
        names = f" Its named groups are: {self.listed()}." if self.names else ""
        return InputError(
            f"The mesh has no {what}. Its cell arrays are: {', '.join(self._mesh.cell_data) or 'none'}.{names} "
            "Name one of them."
        )


def electrode_tags(
    mesh: meshio.Mesh,
    array: str | None,
    groups: Sequence[Group] | None,
    dimension: int = 2,
    notes: list[str] | None = None,
) -> Array:
    """For each cell of that dimension, the number of its electrode, or 0."""
    found = Groups(mesh, dimension, array)
    if groups:
        members = np.column_stack([found.members(group) for group in groups])
        if (shared := members.sum(axis=1) > 1).any():
            first, second = (groups[k] for k in np.flatnonzero(members[shared][0])[:2])
            raise InputError(f"The electrodes' groups {first!r} and {second!r} share cells. List none that overlap.")
        for group in (groups[k] for k in np.flatnonzero(~members.any(axis=0)).tolist()):
            raise InputError(
                f"No surface cell carries the electrode tag {group!r}. The surface's groups are: {found.listed()}."
                + _lost_groups(mesh)
            )
        return members @ np.arange(1, len(groups) + 1)
    if array is None:
        return np.zeros(found.count, int)
    present = np.unique(np.r_[0, values := np.nan_to_num(found.values)])
    if len(present) == 1 or (present != np.arange(len(present))).any():
        raise InputError(
            f"The cell array {array!r} must be 0 on bare surface and 1, 2, 3… on electrodes, but it holds "
            f"{', '.join(f'{value:g}' for value in present[:12])}. List the electrodes' values in order as groups."
        )
    if notes is not None and _zero_could_be_an_electrode(mesh, dimension, found.values):
        notes.append(
            f"the cells with 0 in {array!r} count as bare surface, though they lie together as an electrode's do; "
            "if the electrodes count from 0, list them as groups = [0, 1, …]"
        )
    return values.astype(int)


def _zero_could_be_an_electrode(mesh: meshio.Mesh, dimension: int, values: Array) -> bool:
    """Bare surface reaches from electrode to electrode, and so much further than any of them."""
    corners = [mesh.points[block.data] for block in mesh.cells if block.dim == dimension and len(block)]
    low, high = (np.vstack([end(own, axis=1) for own in corners]) for end in (np.min, np.max))
    reaches = {
        tag: np.linalg.norm(high[values == tag].max(axis=0) - low[values == tag].min(axis=0))
        for tag in np.unique(values[values >= 0])
    }
    return reaches.pop(0, np.inf) <= min(2 * max(reaches.values()), 0.9 * np.linalg.norm(np.ptp(mesh.points, axis=0)))


def conductivities(
    mesh: meshio.Mesh, materials: Mapping[Group, float] | None, array: str | None, notes: list[str], dimension: int = 3
) -> Array:
    """For each cell, its material's conductivity, or 1 without materials. Of nested groups, the narrower wins."""
    found = Groups(mesh, dimension, array)
    if not materials:
        if (count := len(np.unique(found.values))) > 1 or (count := len(found.names)) > 1:
            notes.append(f"its {count} materials all have the body's conductivity; give materials to tell them apart")
        return np.ones(found.count)
    members = {group: found.members(group) for group in materials}
    order = sorted(members, key=lambda group: members[group].sum())
    owners = np.full(found.count, -1)
    for k, group in enumerate(order):
        for other in (order[j] for j in np.unique(owners[members[group]]) if j >= 0):
            if materials[other] != materials[group] and (members[other] & ~members[group]).any():
                raise InputError(
                    f"The materials {other!r} and {group!r} share cells, and neither lies within the other. "
                    "List groups that are apart or nested."
                )
        if not (left := members[group] & (owners < 0)).any():
            cause = "the other materials take all its cells" if members[group].any() else "the mesh has none of it"
            raise InputError(
                f"The material {group!r} gets no cell: {cause}. The mesh's groups are: {found.listed()}. "
                "Leave it out, or export the mesh with it." + _lost_groups(mesh)
            )
        owners[left] = k
    if (bare := owners < 0).any():
        names = [name for name in found.names if found.members(name)[bare].any()]
        value = found.values[bare].min()
        if not names and np.isnan(value):
            raise InputError(f"{bare.sum()} cells of the mesh are in no group. Put each in that of its material.")
        name = repr(names[0]) if names else f"{value:g}"
        raise InputError(f"The mesh's material {name} has no conductivity. Add it to the materials.")
    for name in found.names if array is None else ():
        taken = np.unique(owners[inside := found.members(name)])
        if len(taken) == 1 and inside.sum() < (owners == taken[0]).sum():
            notes.append(f"its group {name!r} is not among the materials, and counts as {order[taken[0]]!r}")
    return np.array([materials[group] for group in order])[owners]


def _lost_groups(mesh: meshio.Mesh) -> str:
    if mesh.field_data and "gmsh:geometrical" in mesh.cell_data and "gmsh:physical" not in mesh.cell_data:
        return " With Mesh.SaveAll, Gmsh leaves the groups out of version 2.2: save it in version 4.1."
    return ""
