"""The replayed Jacobian against pyEIT's, and its memory on a large mesh."""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np

import validation
from validation import Cells, Drive, Electrodes, Protocol, Study

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def against_pyeit():
    from pyeit import mesh
    from pyeit.eit import protocol
    from pyeit.eit.fem import EITForward
    from pyeit.mesh.utils import check_order
    from scipy.spatial import Delaunay

    turns, rim = np.arange(4900), np.exp(2j * np.pi * np.arange(240) / 240)
    points = np.r_[rim, np.sqrt(turns / 5020) * np.exp(2.39996j * turns)]
    nodes = np.c_[points.real, points.imag]
    disc = mesh.PyEITMesh(nodes, check_order(nodes, Delaunay(nodes).simplices), el_pos=np.arange(16) * 15, ref_node=240)
    patterns = protocol.create(16)
    forward, study = EITForward(disc, patterns), validation.load_study((disc, patterns))
    ours = min(seconds(lambda: validation.jacobian(study, replay=True)) for _ in range(2))
    return {"triangles": disc.n_elems, "seconds": ours, "speed_up": seconds(forward.compute_jac) / ours}


def large_mesh():
    from small_models import grid

    nodes, simplices = grid(26, 26, 26)
    ring = np.flatnonzero((nodes[:, 2] == 0.5) & (abs(nodes[:, :2] - 0.5).max(axis=1) == 0.5))
    ring = ring[np.argsort(np.angle((nodes[ring, :2] - 0.5) @ [1, 1j]))][np.arange(16) * len(ring) // 16]
    body = Cells(nodes, simplices, points=ring, point_tags=np.arange(16) + 1)
    found = validation.jacobian(Study(body, 1.0, Electrodes(), Drive(protocol=Protocol.pairs(16))), replay=True)
    return {"shape": found["conductivity"].shape, "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}


def measure():
    return {"large": large_mesh(), "pyeit": against_pyeit()}


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
