"""Counter-based random numbers: each is a hash of the seed, the source, the path and its place in the path.

The hash is SplitMix64 (Steele, Lea and Flood, OOPSLA 2014). No state passes from one path to the next, so
paths give the same numbers in any order, on any thread or machine.
"""

import hashlib

import numpy as np

from .compiled import Array, inlined

STRIDE = np.uint64(0x9E3779B97F4A7C15)


def stream_key(*labels: int) -> np.uint64:
    digest = hashlib.blake2b(",".join(str(int(label)) for label in labels).encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


@inlined
def hashed(counter: np.uint64) -> np.uint64:
    bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def path_counter(key: np.uint64, path: int) -> np.uint64:
    """Where a path's own run of counters begins."""
    return hashed(key + np.uint64(path) * STRIDE)


@inlined
def two_uniforms(counter: np.uint64) -> tuple[float, float]:
    """Two numbers strictly between 0 and 1, of 32 bits each."""
    bits = hashed(counter)
    high, low = np.int32(bits >> np.uint64(32)), np.int32(bits)
    return high * 2.0**-32 + (0.5 + 2.0**-33), low * 2.0**-32 + (0.5 + 2.0**-33)


@inlined
def uniform(counter: Array) -> float:
    """Advance a counter, held in an array of one, and draw from it."""
    counter[0] += STRIDE
    return (np.int64(hashed(counter[0]) >> np.uint64(12)) + 0.5) * 2.0**-52
