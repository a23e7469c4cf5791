"""Random numbers inside kernels, from SplitMix64: the whole state is one word, so every run can carry its own."""

from __future__ import annotations

import numpy as np

from abm.jit import Array, inlined


@inlined
def bits(state: Array) -> np.uint64:
    """Sixty-four random bits. ``state`` is an array of one unsigned word."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.uint64(z ^ (z >> np.uint64(31)))


@inlined
def uniform(state: Array) -> float:
    """A number strictly between 0 and 1."""
    return (float(np.int64(bits(state) >> np.uint64(12))) + 0.5) * 2.0**-52
