"""All that a run has summed so far, and its file."""

import os
import zipfile
from dataclasses import dataclass, field, fields
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.compiled import Array
from .tally import Piece, Sums

FORMAT = 2  # the first held the sums as one full array


@dataclass
class Checkpoint:
    """The sums and the arrays are indexed by variant and source, and ``counts`` then by group.

    ``pending`` holds what is left of the current round, so that a resumed run adds the same pieces in the same
    order. ``fingerprint`` stands for the problem.
    """

    fingerprint: Array
    scheme: str
    local_time: str
    step: float
    seeds: list[int]
    sums: list[list[Sums]]
    counts: Array
    steps: Array
    seconds: float = 0.0
    pending: list[Piece] = field(default_factory=list)

    @property
    def paths(self) -> Array:
        return self.counts.sum(axis=2)

    def add(self, piece: Piece, groups: int, sums: Sums, steps: int) -> None:
        at, own = piece[:2], self.sums[piece.variant]
        own[piece.source] = own[piece.source].plus(sums)
        self.counts[at][:groups] += (piece.paths + groups - 1 - (np.arange(groups) - piece.first) % groups) // groups
        self.steps[at] += steps

    def save(self, path: Path) -> None:
        entries = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        entries["seeds"] = [str(seed) for seed in self.seeds]  # a seed may pass 64 bits
        sums = [own for variant in entries.pop("sums") for own in variant]
        entries["lengths"] = [len(own.places) for own in sums]
        entries["places"], entries["values"] = map(np.concatenate, zip(*sums))
        draft = path.with_name(f".{path.name}.draft")
        try:
            with draft.open("wb") as file:
                np.savez(file, format=FORMAT, **entries)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        try:
            with np.load(path, allow_pickle=False) as stored:
                version = int(stored["format"])
                names = [entry.name for entry in fields(cls) if entry.name != "sums"] if version <= FORMAT else []
                entries = {name: stored[name] for name in names}
                sums = _stored_sums(stored, version) if names else []
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is not a checkpoint of the walks ({error}). Check its name.") from None
        if version > FORMAT:
            raise InputError(f"{path} has format {version}, and this release reads up to {FORMAT}. Upgrade it.")
        entries = {name: entry if entry.ndim else entry.item() for name, entry in entries.items()}
        entries["seeds"] = [int(seed) for seed in entries["seeds"]]
        entries["pending"] = [Piece(*row) for row in entries["pending"].tolist()]
        return cls(sums=sums, **entries)


def _stored_sums(stored: Any, version: int) -> list[list[Sums]]:
    if version == 1:
        return [[Sums.of(table) for table in variant] for variant in stored["sums"]]
    cuts, sources = np.cumsum(stored["lengths"])[:-1], stored["steps"].shape[1]
    sums = list(map(Sums, np.split(stored["places"], cuts), np.split(stored["values"], cuts)))
    return [sums[first : first + sources] for first in range(0, len(sums), sources)]


def merged(checkpoints: list[Checkpoint]) -> Checkpoint:
    first, seeds = checkpoints[0], [seed for checkpoint in checkpoints for seed in checkpoint.seeds]
    if len({checkpoint.step for checkpoint in checkpoints}) > 1:
        raise InputError("The runs differ in their step, so their biases differ. Give each run the same step.")
    if len(set(seeds)) < len(seeds):
        raise InputError("Two runs have the same seed, so they hold the same paths. Give each run a seed of its own.")
    totals: dict[str, Any] = {
        name: sum(getattr(one, name) for one in checkpoints) for name in ("counts", "steps", "seconds")
    }
    variants = zip(*(one.sums for one in checkpoints))
    totals["sums"] = [[reduce(Sums.plus, own) for own in zip(*variant)] for variant in variants]
    return Checkpoint(first.fingerprint, first.scheme, first.local_time, first.step, seeds, **totals)
