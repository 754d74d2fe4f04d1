"""A priority queue of (time, index) pairs in a fixed array, for kernels, which cannot grow a list.

Slot 0 holds the length. Each entry packs its time and index into one integer.
"""

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.compiled.jit import kernel, small_kernel

INDEX_BITS = 20
INDEX_MASK = (1 << INDEX_BITS) - 1


def new_heap(capacity: int) -> Array:
    return np.zeros(capacity + 2, np.int64)


@small_kernel
def push(heap: Array, time: int, index: int) -> None:
    entry = (time << INDEX_BITS) | index
    heap[0] += 1
    slot = heap[0]
    while slot > 1 and heap[slot >> 1] > entry:
        heap[slot] = heap[slot >> 1]
        slot >>= 1
    heap[slot] = entry


@small_kernel
def pop(heap: Array) -> int:
    """Remove the earliest entry and return its index."""
    earliest, length = heap[1], heap[0] - 1
    entry = heap[length + 1]
    heap[0] = length
    slot, child = 1, 2
    while child <= length:
        child += heap[child + 1] < heap[child]  # the vacated slot still holds `entry`, so it is safe to compare
        if heap[child] >= entry:
            break
        heap[slot] = heap[child]
        slot, child = child, 2 * child
    heap[slot] = entry
    return earliest & INDEX_MASK


@kernel
def earliest_time(heap: Array) -> int:
    return heap[1] >> INDEX_BITS
