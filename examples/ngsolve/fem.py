"""An outside solver to be judged: the complete electrode model on a ball, by NGSolve's quadratic finite elements.

``python fem.py DIR`` solves ``study.toml`` on three meshes, and writes each one's voltages and potential field.
"""

import sys
from pathlib import Path

import meshio
import ngsolve as ng
import numpy as np
from netgen import occ

from validation import Study, load_study

STUDY = Path(__file__).with_name("study.toml")
SIZES = (0.8, 0.4, 0.2)  # of the elements, in radii of the ball; at the rims they are four times as small


def unit_ball(study: Study, size: float) -> ng.Mesh:
    ball, radius, patches = occ.Sphere((0, 0, 0), 1), study.body.radius, []
    ball = ball.Rotate(occ.Axis((0, 0, 0), occ.Vec(1, 2, 3)), 50)  # keeps the mesher's poles off the electrodes
    for number, (centre, reach) in enumerate(zip(study.electrodes.centres, study.electrodes.radius)):
        patch = ball.faces[0] * occ.Sphere(tuple(centre / radius), reach / radius)
        patch.faces.name, patch.edges.maxh = f"electrode{number}", size / 4
        patches.append(patch)
    mesh = occ.OCCGeometry(occ.Glue([ball, *patches])).GenerateMesh(maxh=size, curvaturesafety=0.3 / size, grading=size)
    return ng.Mesh(mesh).Curve(2)


def solve(study: Study, size: float) -> tuple[np.ndarray, meshio.Mesh]:
    """The voltages ``[pattern][electrode]``, and the potential at the vertices."""
    mesh, radius = unit_ball(study, size), study.body.radius
    space = ng.H1(mesh, order=2)
    u, v = space.TnT()
    contacts = [(radius**2 / z, ng.ds(f"electrode{number}")) for number, z in enumerate(study.contact_impedances)]
    form = study.conductivity * radius * ng.grad(u) * ng.grad(v) * ng.dx
    for admittance, electrode in contacts:
        form += admittance * u * v * electrode
    inverse = ng.BilinearForm(form, symmetric=True).Assemble().mat.Inverse(inverse="sparsecholesky")

    # The potential under a unit voltage on each electrode gives the conductance matrix.
    loads = [ng.LinearForm(admittance * v * electrode).Assemble().vec for admittance, electrode in contacts]
    fields = np.array([(inverse * load).Evaluate().FV().NumPy().copy() for load in loads])
    coupling = np.array([load.FV().NumPy() for load in loads])
    conductance = np.diag(coupling[:, : mesh.nv].sum(axis=1)) - coupling @ fields.T
    voltages = study.currents @ np.linalg.pinv(conductance, rtol=1e-9)

    points = mesh.ngmesh.Coordinates() * radius / study.unit
    tetrahedra = mesh.ngmesh.Elements3D().NumPy()["nodes"][:, :4] - 1
    return voltages, meshio.Mesh(points, [("tetra", tetrahedra)], {"potential": (voltages @ fields)[:, : mesh.nv].T})


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, size in zip(("coarse", "medium", "fine"), SIZES):
        voltages, field = solve(load_study(STUDY), size)
        np.savetxt(folder / f"{name}.csv", voltages, delimiter=",", header=f"size = {size}")
        field.write(folder / f"{name}.vtu")
        print(f"{name}: {len(field.cells[0]):,} tetrahedra")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
