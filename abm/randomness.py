"""Independent random streams from one seed."""

from __future__ import annotations

import zlib

import numpy as np
from numpy.typing import ArrayLike, NDArray


def stream(seed: int, purpose: str, *counters: int) -> np.random.Generator:
    """The generator for one purpose, so that drawing more for one never shifts another."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), *counters)))


def mix(*parts: ArrayLike) -> NDArray[np.uint64]:
    """Hash whole numbers, or arrays of them, into seeds (SplitMix64's finaliser, chained)."""
    state = np.zeros(1, np.uint64)
    for part in parts:
        state = (state ^ np.asarray(part, dtype=np.uint64)) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def kernel_state(seed: ArrayLike, purpose: str) -> NDArray[np.uint64]:
    """The state of a kernel's generator, for one seed or for each of many."""
    return mix(seed, zlib.crc32(purpose.encode()))
