"""Which causes explain a difference, and which of them best."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ...model.solution import Estimate
from ...model.study import Array
from ..checking.candidate import Candidate
from ..checking.reference import Answer
from . import bookkeeping
from .blame import free
from .cause import Cause
from .modelling import Variants

DIAGNOSIS_SECONDS = 120.0
RIVALRY = 1.9  # how much worse a second cause may rank, and still be named
FIELD_SAMPLE = 200  # nodes of a field on which the causes are tried
FITTING_COST, MISTAKE_COST = 4.0, 2.0  # how much better a cause must fit, for a fitted parameter or a second mistake


@dataclass(frozen=True)
class Diagnosis:
    """A likely cause that ``removes`` this share of the difference, in the root mean square.

    ``remaining`` is the largest relative error that it leaves.
    """

    kind: str
    text: str
    removes: float
    remaining: float

    def __str__(self) -> str:
        share = "over 99.9" if self.removes > 0.999 else f"{100 * self.removes:.1f}"
        return f"{self.text}. This removes {share} % of the difference, and leaves an error of {self.remaining:.1e}."


@dataclass(frozen=True, eq=False)
class _Evidence:
    reference: Answer
    candidate: Candidate
    expected: Estimate
    tolerance: float

    def free(self, values: Array) -> Array:
        return free(self.reference.study, self.candidate.quantity, values)

    def weigh(self, cause: Cause) -> tuple[tuple[bool, float], Diagnosis] | None:
        """A cause's rank and diagnosis, unless it explains too little, or no more than chance would."""
        values, expected = self.candidate.values, self.expected
        difference, left = self.free(values - expected.value), self.free(values - cause.values)
        size, misfit = np.linalg.norm(self.free(cause.values)), np.linalg.norm(left)
        # A cause that leaves values out, by moving an infinite one onto them, is not tested there.
        if not misfit < 0.2 * size or (np.isnan(cause.values) & ~np.isnan(expected.value)).any():
            return None
        growth = size / (np.linalg.norm(self.free(expected.value)) or size)
        remaining = abs(left).max() / (growth * self.reference.scale(self.candidate, expected))
        share, reconciles = misfit / np.linalg.norm(difference), remaining <= self.tolerance
        # Noise in n values comes within this share of a curve with a chance of about share^(n − 1).
        unit = abs(difference) / abs(difference).max()
        spread = min(1.5 * (unit**2).sum() ** 2 / (unit**4).sum(), difference.size)
        chance = min(float(share), 1.0) ** max(spread - cause.fitted, 0 if cause.fitted else 1)
        if share > (0.5 if reconciles else 0.15) or chance > (1e-3 if cause.fitted else 1e-2):
            return None
        # Below the reference's own error, a better fit means nothing.
        floor = max(0.3 * growth * np.linalg.norm(np.nan_to_num(expected.error)), 1e-6 * size)
        cost = FITTING_COST ** min(cause.fitted, 1) * MISTAKE_COST ** (cause.mistakes - 1)
        diagnosis = Diagnosis(cause.kind, cause.text, float(1 - share), float(remaining))
        return (not reconciles, float(max(misfit, floor) * cost)), diagnosis


def diagnose(reference: Answer, candidate: Candidate, expected: Estimate, tolerance: float) -> list[Diagnosis]:
    """The likely causes that explain the difference, the likeliest first. Most often there is one, or none."""
    assert reference.solution is not None
    if (nodes := candidate.nodes) and len(nodes.points) > FIELD_SAMPLE:
        sample = np.random.default_rng(0).choice(len(nodes.points), FIELD_SAMPLE, replace=False)
        candidate = replace(
            candidate, values=candidate.values[:, sample], nodes=replace(nodes, points=nodes.points[sample])
        )
        expected = expected.at(np.s_[:, sample])
    candidate = replace(candidate, values=np.where(np.isnan(expected.value), np.nan, candidate.values))
    evidence = _Evidence(reference, candidate, expected, tolerance)
    causes = bookkeeping.causes(reference.study, candidate, reference.solution, expected.value)
    found = list(filter(None, map(evidence.weigh, causes)))
    if not any(own.removes > 0.98 and own.remaining <= tolerance for _, own in found):
        scaled = _scaled(evidence)
        if not any(own.removes > 0.98 for _, own in found):
            found += filter(None, [scaled and evidence.weigh(scaled)])
        if reference.baseline is None:  # A difference has two states, and either could be the one that is wrong.
            found += _modelling(evidence)
    # Rounding must not decide between causes that give the same numbers.
    found.sort(key=lambda pair: (pair[0][0], round(np.log(pair[0][1]), 2)))
    rivals = [own for rank, own in found if rank[0] == found[0][0][0] and rank[1] < RIVALRY * found[0][0][1]]
    return [own for index, own in enumerate(rivals) if all(own.kind != other.kind for other in rivals[:index])][:3]


def _scaled(evidence: _Evidence) -> Cause | None:
    expected, given = evidence.free(evidence.expected.value), evidence.free(evidence.candidate.values)
    factor = np.vdot(expected, given).real / (np.vdot(expected, expected).real or 1)
    text = f"all values are {factor:.4g} times the right ones: a wrong conductivity, or a wrong amplitude of the drive"
    return Cause("conductivity", text, factor * evidence.expected.value, 1) if factor > 0 else None


def _modelling(evidence: _Evidence) -> list[tuple[tuple[bool, float], Diagnosis]]:
    reference, found = evidence.reference, []
    if reference.progress:
        reference.progress("looking for a likely cause that explains the difference")
    deadline = time.monotonic() + reference.seconds_for(DIAGNOSIS_SECONDS)
    variants = Variants(reference, evidence.candidate, evidence.expected.value, evidence.tolerance, deadline)
    try:
        for cause in variants.causes():
            found.append(weighed := evidence.weigh(cause))
            if (
                weighed
                and not cause.fitted
                and weighed[1].removes > 0.999
                and weighed[1].remaining < evidence.tolerance
            ):
                break
    except TimeoutError:
        reference.notes.append("Time ran out before every likely cause had been tried. Raise --max-seconds.")
    return list(filter(None, found))
