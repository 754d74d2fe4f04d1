"""Random draws in kernels, by SplitMix64: a few cycles each, where numba's own generator cost a tenth of a search."""

import numpy as np

from scheduler.engine.compiled.bundle import Records, records
from scheduler.engine.compiled.jit import small_kernel

_GOLDEN, _MIX_1, _MIX_2 = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_SHIFT_1, _SHIFT_2, _SHIFT_3 = map(np.uint64, (30, 27, 11))


def new_rng() -> Records:
    """Return a new generator. Setting its `state` seeds it."""
    return records((), state=np.uint64)


@small_kernel
def uniform(rng: Records) -> float:
    """Return a random number from 0 up to, but not including, 1."""
    rng.state += _GOLDEN
    bits = (rng.state ^ (rng.state >> _SHIFT_1)) * _MIX_1
    bits = (bits ^ (bits >> _SHIFT_2)) * _MIX_2
    return np.int64(bits >> _SHIFT_3) * 2.0**-53


@small_kernel
def draw(rng: Records, count: int) -> int:
    """Return a random integer from 0 to count - 1."""
    return int(uniform(rng) * count)


@small_kernel
def chance(rng: Records, probability: float) -> bool:
    return uniform(rng) < probability
