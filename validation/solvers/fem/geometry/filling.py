"""Fill nested surfaces with tetrahedra. It runs as a script, ``filling.py IN.npz OUT.npz``.

Netgen can crash or never return on a bad surface, so it gets a process of its own.
"""

import sys

import numpy as np
from netgen import meshing


def main(source: str, target: str) -> None:
    """``shapes`` numbers each triangle's surface from 1, and ``hosts`` gives the surface round each one, or 0."""
    given, mesh = np.load(source), meshing.Mesh(dim=3)
    mesh.AddPoints(given["vertices"])
    for number, host in enumerate(given["hosts"].tolist(), 1):
        index = mesh.Add(meshing.FaceDescriptor(surfnr=number, domin=number, domout=host, bc=number))
        mesh.AddElements(dim=2, index=index, data=given["triangles"][given["shapes"] == number].astype(np.int32))
    mesh.GenerateVolumeMesh(grading=0.6)
    if not len(cells := mesh.Elements3D().NumPy()):
        sys.exit(1)
    np.savez(target, vertices=mesh.Coordinates(), simplices=cells["nodes"][:, :4] - 1, shapes=cells["index"])


if __name__ == "__main__":
    main(*sys.argv[1:])
