"""Small finite element models, and files of them in EIDORS' layout."""

from itertools import permutations

import numpy as np
from scipy import sparse
from scipy.io import savemat


def grid(*counts, size=None):
    """A box of cubes or squares, each cut into simplices round its diagonal. Its sides are ``size``, or 1."""
    shape = np.array(counts) + 1
    nodes = np.indices(shape).reshape(len(counts), -1).T / counts * (size or 1.0)
    origins = np.ravel_multi_index(np.indices(counts).reshape(len(counts), -1), shape)
    steps = np.ravel_multi_index(np.eye(len(counts), dtype=int), shape)
    return nodes, np.vstack([origins[:, None] + np.cumsum([0, *order]) for order in permutations(steps)])


def stimulations(currents, rows):
    return [
        {"stim_pattern": sparse.csc_array(np.c_[own] * 1.0), "meas_pattern": sparse.csc_array(np.array(rows, float))}
        for own in currents
    ]


def bar(dimension=3, count=2, **changes):
    """An EIDORS model of unit section and length 2, with plates on its ends: its measurement is 2/σ + 0.1 + 0.3."""
    nodes, cells = grid(2 * count, *[count] * (dimension - 1), size=(2.0, 1.0, 1.0)[:dimension])
    ends = [{"nodes": np.flatnonzero(nodes[:, 0] == x) + 1, "z_contact": z} for x, z in ((0, 0.1), (2, 0.3))]
    model = {"type": "fwd_model", "nodes": nodes, "elems": cells + 1, "electrode": ends, "gnd_node": 1}
    return model | {"stimulation": stimulations([[-1, 1]], [[-1, 1]])} | changes


def square(count=8, width=1, z=0.05, **changes):
    """A unit square with two electrodes on each side, ``width`` edges wide, under adjacent patterns."""
    nodes, cells = grid(count, count)
    turned = nodes @ [1, 1j] - (1 + 1j) / 2
    rim = np.flatnonzero(np.maximum(abs(turned.real), abs(turned.imag)) > 0.499)
    rim = rim[np.argsort((np.angle(turned[rim]) + 0.75 * np.pi + 1e-9) % (2 * np.pi))]
    starts = [side * count + own for side in range(4) for own in (count // 4, 3 * count // 4 - width)]
    electrodes = [{"nodes": rim[start : start + width + 1] + 1, "z_contact": z} for start in starts]
    pairs = np.roll(np.eye(8), 1, axis=1) - np.eye(8)
    patterns = [stimulations([own], pairs[abs(pairs) @ abs(own) == 0])[0] for own in pairs]
    model = {"type": "fwd_model", "nodes": nodes, "elems": cells + 1, "electrode": electrodes, "gnd_node": 1}
    return model | {"stimulation": patterns} | changes


def centres(model):
    return model["nodes"][model["elems"] - 1].mean(axis=1)


def image(model, values=1.0, **fields):
    data = {} if values is None else {"elem_data": np.c_[values] if np.ndim(values) == 1 else values}
    return {"type": "image", "fwd_model": model, **data, **fields}


def data(values):
    return {"type": "data", "meas": np.c_[values]}


def saved(path, **variables):
    """Write variables as MATLAB would, with lists of dicts as arrays of structures."""

    def converted(entry):
        if isinstance(entry, dict):
            return {key: converted(own) for key, own in entry.items()}
        if not (isinstance(entry, list) and entry and isinstance(entry[0], dict)):
            return entry
        keys = list(dict.fromkeys(key for own in entry for key in own))
        array = np.empty(len(entry), [(key, object) for key in keys])
        for index, own in enumerate(entry):
            array[index] = tuple(converted(own.get(key, np.zeros((0, 0)))) for key in keys)
        return array

    savemat(path, converted(variables))
    return path
