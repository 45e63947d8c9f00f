"""The exact derivatives of the first-order system:  ∂v/∂σ = −∫ ∇u_a·∇u_b  and  ∂v/∂z = ∫ j_a j_b."""

import numpy as np

from ...model.cells import own_cells
from ...model.jacobian import Jacobian, lengths
from ...model.parameters import Parameters, mean_eigenvalues
from ...model.quantities import measuring_rows
from ...model.shapes import Array, measures
from ...model.solution import Solution
from ...model.study import Study
from ..products import Pairing, add_to_columns
from .elements import FirstOrder

ROUNDING = 10.0  # a row's rounding error, over that of the voltages, each relative to the largest


def first_order_jacobian(parameters: Parameters, solution: Solution) -> Jacobian:
    study, system, found = parameters.study, solution.native, own_cells(parameters.study)
    assert found is not None
    pairing, values = _pairing(study, solution), solution[study.asked]
    columns = parameters.columns(found[1], np.arange(len(found[1])))
    by_cells = np.zeros((len(parameters), values.value.size), system.fields.dtype)
    fields, cells = np.ascontiguousarray(system.fields.T), system.cells
    for block in pairing.blocks(len(columns), cells.dimension + 1):
        gradients = system.slopes[block].transpose(0, 2, 1) @ fields[cells.simplices[block]]
        weighted = -cells.volumes[block, None, None] * gradients
        if (tensors := system.conductivity[block]).ndim == 3:
            sizes = mean_eigenvalues(tensors)
            weighted = tensors / np.where(sizes == 0, 1, sizes)[:, None, None] @ weighted
        add_to_columns(by_cells, columns[block], pairing.products(gradients, weighted, values.value.size))
    by_contacts = np.zeros((values.value.size, study.electrode_count), by_cells.dtype)
    by_contacts[:, parameters.shunts] = np.nan
    for index in np.flatnonzero(parameters.contacts).tolist():
        by_contacts[:, index] = pairing.products(*_contact_currents(system, index), len(by_contacts))[0]
    of_cells, of_contacts = (
        np.full(len(rows), ROUNDING * solution.relative_error * lengths(rows).max())
        for rows in (by_cells.T, by_contacts[:, parameters.contacts])
    )
    flat = values.value.ravel(), by_cells.T, by_contacts, values.error.ravel()
    return Jacobian(solution.solver, parameters, *flat, of_cells, of_contacts, details=dict(solution.details))


def _pairing(study: Study, solution: Solution) -> Pairing:
    """The fields are those of unit currents. Driven voltages change the currents by −G ΔR I."""
    drives = solution["currents"].value.T
    if study.asked == "measurements":
        owners, patterns, rows = measuring_rows(study)
        distinct, labels = np.unique(rows, axis=0, return_inverse=True)
        return Pairing(drives, distinct.T, (patterns, labels.ravel()), owners)
    adjoints = np.eye(len(drives)) if study.drive.by_current else -solution["conductance"].value.T
    owners = np.arange(drives.size)
    return Pairing(drives, adjoints, np.divmod(owners, len(drives)), owners)


def _contact_currents(system: FirstOrder, index: int) -> tuple[Array, Array]:
    """Each load's current density at the corners of an electrode's faces, and the mass matrix times that."""
    cells, width = system.cells, system.cells.dimension
    faces = cells.faces[cells.tags == index + 1]
    densities = (system.resistance[:, index] - system.fields.T[faces]) / system.impedances[index]
    mass = measures(cells.vertices[faces])[:, None, None] * (1 + np.eye(width)) / (width * (width + 1))
    shape = 1, faces.size, len(system.fields)
    return densities.reshape(shape), (mass @ densities).reshape(shape)
