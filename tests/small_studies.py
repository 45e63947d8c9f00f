"""Small studies as dicts, for tests that need one quickly."""

import json
from itertools import permutations

import meshio
import numpy as np

from validation import Cells

AXES = [[0, 0, 1], [0, 1, 0], [0, 0, -1], [0, -1, 0]]


def ball(**tables):
    """A unit ball with four electrodes. A table given here replaces the usual one; None removes it."""
    content = {
        "body": {"shape": "ball", "radius": 1.0, "conductivity": 1.0},
        "electrodes": {"centres": AXES, "radius": 0.4, "contact_impedance": 0.5},
        "drive": {"voltages": [[1, 0, -1, 0.5]]},
    }
    return {key: table for key, table in (content | tables).items() if table is not None}


def electrodes(**keys):
    return {"radius": 0.2, "contact_impedance": 0.5} | keys


def saved(content, path):
    """Write a study as TOML, and return the path as text."""

    def value(entry):
        if isinstance(entry, dict):
            return "{" + ", ".join(f"{key} = {value(own)}" for key, own in entry.items()) + "}"
        return "[" + ", ".join(map(value, entry)) + "]" if isinstance(entry, list) else json.dumps(entry)

    path.write_text("".join(f"{key} = {value(table)}\n" for key, table in content.items()))
    return str(path)


def box(size=(1.0, 1.0, 2.0)):
    """A box whose bottom is electrode 1 and whose top is electrode 2."""
    points = np.indices((2, 2, 2)).reshape(3, -1).T * np.array(size)
    quads = np.array([[0, 2, 6, 4], [1, 5, 7, 3], [0, 4, 5, 1], [2, 3, 7, 6], [0, 1, 3, 2], [4, 6, 7, 5]])
    triangles = quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    return meshio.Mesh(points, [("triangle", triangles)], cell_data={"electrode": [np.repeat([1, 2, 0, 0, 0, 0], 2)]})


def block(dimension, count):
    """The unit square or cube in ``count`` steps each way, with electrode 1 on x = 0 and electrode 2 on x = 1."""
    shape = (count + 1,) * dimension
    vertices, index = np.indices(shape).reshape(dimension, -1).T / count, np.arange(np.prod(shape)).reshape(shape)
    corners, steps = index[(slice(-1),) * dimension].ravel(), (count + 1) ** np.arange(dimension)
    simplices = np.vstack([corners[:, None] + np.cumsum([0, *order]) for order in permutations(steps)])
    faces = Cells(vertices, simplices).facets[0]
    tags = (vertices[faces, 0] == 0).all(axis=1) + 2 * (vertices[faces, 0] == 1).all(axis=1)
    return Cells(vertices, simplices, faces[tags > 0], tags[tags > 0])
