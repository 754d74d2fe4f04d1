"""Random draws in kernels. Each thread has its own generator, which an entry kernel seeds before it draws."""

import numpy as np

from scheduler.compiled.jit import kernel


@kernel
def draw(count: int) -> int:
    """A random integer from 0 to count - 1."""
    return int(np.random.random() * count)


@kernel
def chance(probability: float) -> bool:
    return np.random.random() < probability
