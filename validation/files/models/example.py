"""A small EIDORS model to try the commands on: a slice of a chest, with data from first-order elements."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

from ...model.protocols import Protocol
from ...model.shapes import Cells
from ...model.study import Drive, Electrodes, Study
from ...solvers import registry
from ..matlab import write_matlab

RINGS, ELECTRODES, CONTACT_IMPEDANCE, TISSUE = 8, 16, 0.005, 0.3
# The centre, the half-axes and the conductivity of two lungs and a heart, in metres and S/m.
ORGANS = ((-0.085 + 0j, 0.045, 0.07, 0.1), (0.085 + 0j, 0.045, 0.07, 0.1), (0.01 + 0.04j, 0.035, 0.035, 0.7))


def write_example(path: Path) -> None:
    """The image ``img``, its data ``vi``, and ``vh``, those of the chest without its organs."""
    rings = [k / RINGS * np.exp(2j * np.pi * np.arange(8 * k) / (8 * k)) for k in range(1, RINGS + 1)]
    disc = np.concatenate([[0], *rings])
    triangles, nodes = Delaunay(np.c_[disc.real, disc.imag]).simplices, np.c_[0.17 * disc.real, 0.12 * disc.imag]
    rim, numbers = np.arange(len(nodes))[-len(rings[-1]) :], np.arange(ELECTRODES) + 1
    cells = Cells(nodes, triangles, rim.reshape(ELECTRODES, -1)[:, :2], numbers)
    conductivity, centres = np.full(len(triangles), TISSUE), nodes[triangles].mean(axis=1) @ [1, 1j]
    for centre, across, along, value in ORGANS:
        conductivity[np.hypot((centres - centre).real / across, (centres - centre).imag / along) < 1] = value
    protocol = Protocol.pairs(ELECTRODES, amplitude=1e-3, order="eidors")

    def data(values: Any) -> dict[str, Any]:
        study = Study(cells, values, Electrodes(contact_impedance=CONTACT_IMPEDANCE), Drive(protocol=protocol))
        return {"type": "data", "meas": registry.solve(study, registry.REPLAY, {})["measurements"].value}

    blocks = protocol.weights.toarray().reshape(ELECTRODES, -1, ELECTRODES, ELECTRODES).sum(axis=2)
    model = {"type": "fwd_model", "name": "chest", "nodes": nodes, "elems": triangles + 1, "gnd_node": 1}
    model |= {"boundary": np.c_[rim, np.roll(rim, -1)] + 1, "normalize_measurements": 0}
    model |= dict.fromkeys(("solve", "system_mat", "jacobian"), "eidors_default")
    model["electrode"] = [{"nodes": own[None] + 1, "z_contact": CONTACT_IMPEDANCE} for own in cells.faces]
    model["stimulation"] = [
        {"stimulation": "Amp", "stim_pattern": sparse.csc_array(own[:, None]), "meas_pattern": sparse.csc_array(rows)}
        for own, rows in zip(protocol.currents, blocks)
    ]
    image = {"type": "image", "name": "chest", "fwd_model": model, "elem_data": conductivity}
    write_matlab(path, {"img": image, "vi": data(conductivity), "vh": data(TISSUE)})
