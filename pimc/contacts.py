"""Where the faces of cylinders lie on the wall or on each other."""

from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .errors import InputError
from .shapes import Cylinder, contact_slack, distance_to
from .shapes.cylinder import FLOOR, LID, SIDE

if TYPE_CHECKING:
    from .problem import Problem

Face = tuple[int, int]  # a shape, and its SIDE, FLOOR or LID
CONDUCTORS = ("fixed", "floating")


class Contacts(NamedTuple):
    on_wall: set[Face]
    shared: dict[Face, list[int]]  # the other cylinders that each face lies against


def contacts_of(problem: "Problem") -> Contacts:
    """Surfaces that meet only along a line need no care. Contacts that the walk cannot describe are refused."""
    rods = {index: shape for index, shape in enumerate(problem.shapes) if index and isinstance(shape, Cylinder)}
    kinds, slack = ["body"] + [inclusion.kind for inclusion in problem.inclusions], contact_slack(problem.body)
    found = Contacts(set(), {})
    for index, rod in rods.items():
        for face in (SIDE, FLOOR, LID):
            points = rod.face_points(face, 2000)
            for other, shape in enumerate(problem.shapes):
                share = np.mean(distance_to(shape, points) <= slack) if other not in rods else 0.0
                if share == 1 and not other:
                    found.on_wall.add((index, face))
                elif share > 0.05:
                    what = f"meshed inclusion {other}" if other else "the wall with only part of a face"
                    raise InputError(f"Inclusion {index} lies against {what}. Give the regions as cells.")
            covers = (index, face) in found.on_wall and kinds[index] != "conductive"
            if covers and (problem.body.closest(points)[1].any() or problem.flux is not None or not problem.count):
                raise InputError(
                    f"Inclusion {index} is {kinds[index]}, and covers an electrode or wall that current is to enter. "
                    "Move it, or make it conductive."
                )
    for (i, first), (j, second) in combinations(rods.items(), 2):
        faces, pair = _shared_faces(first, second, slack), (kinds[i], kinds[j])
        faces = [(one, other) for one, other in faces if (i, one) not in found.on_wall]
        apart = np.hypot(*(first.centre - second.centre)[:2]) - first.radius - second.radius
        meet = max(apart, abs(first.centre[2] - second.centre[2]) - (first.height + second.height) / 2) <= slack
        if "conductive" not in pair and set(pair) & set(CONDUCTORS) and (faces or (meet and "insulating" not in pair)):
            raise InputError(f"Inclusions {i} and {j} are {pair[0]} and {pair[1]}, and touch. Part them, or join them.")
        for one, other in faces:
            found.shared.setdefault((i, one), []).append(j)
            found.shared.setdefault((j, other), []).append(i)
    return found


def _shared_faces(first: Cylinder, second: Cylinder, slack: float) -> list[tuple[int, int]]:
    apart, (one, other) = np.hypot(*(first.centre - second.centre)[:2]), (first.bounds[:, 2], second.bounds[:, 2])
    if apart >= first.radius + second.radius - slack:
        return []
    faces = [(FLOOR + i, FLOOR + j) for i in (0, 1) for j in (0, 1) if abs(one[i] - other[j]) <= slack]
    if apart + abs(first.radius - second.radius) <= slack and min(one[1], other[1]) - max(one[0], other[0]) > slack:
        faces.append((SIDE, SIDE))
    return faces
