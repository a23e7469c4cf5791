"""Independent random streams from one seed."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_WORTH_SEEDING_TOGETHER = 2
_PCG_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_KEYS_IN = np.array([[0x43B0D7E5 * 0x931E8875**k % 2**32] for k in range(21)], np.uint32)
_KEYS_OUT = np.array([[0x8B51F9DD * 0x58F38DED**k % 2**32] for k in range(9)], np.uint32)


def stream(seed: int, purpose: str, *counters: int) -> np.random.Generator:
    """The generator for one purpose, so that drawing more for one never shifts another."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), *counters)))


def streams(seeds: ArrayLike, purpose: str) -> Iterator[np.random.Generator]:
    """``stream`` for each seed in turn, ten times as quickly. It is one generator, set afresh each time."""
    if len(seeds := np.asarray(seeds, np.uint64)) < _WORTH_SEEDING_TOGETHER:
        yield from (stream(seed, purpose) for seed in seeds.tolist())
        return
    bits = np.random.PCG64(0)
    generator, position = np.random.Generator(bits), bits.state
    for high, low, step_high, step_low in _seed_words(seeds, purpose).tolist():
        step = ((step_high << 64 | step_low) << 1 | 1) % 2**128
        position["state"] = {"state": ((step + (high << 64 | low)) * _PCG_MULTIPLIER + step) % 2**128, "inc": step}
        bits.state = position
        yield generator


def _seed_words(seeds: NDArray[np.uint64], purpose: str) -> NDArray[Any]:
    """``SeedSequence.generate_state(4, uint64)`` for many seeds at once. NumPy promises never to change its results."""

    def scrambled(words: NDArray[Any], keys: NDArray[Any]) -> NDArray[Any]:
        words = (words ^ keys[:-1]) * keys[1:]
        return words ^ (words >> 16)

    def blended(pool: NDArray[Any], words: NDArray[Any]) -> NDArray[Any]:
        pool = np.uint32(0xCA01F9DD) * pool - np.uint32(0x4973F715) * words
        return pool ^ (pool >> 16)

    pool = np.zeros((4, len(seeds)), np.uint32)
    pool[0], pool[1] = seeds & 0xFFFFFFFF, seeds >> 32
    pool = scrambled(pool, _KEYS_IN[:5])
    for source, others in enumerate(~np.eye(4, dtype=bool)):
        pool[others] = blended(pool[others], scrambled(pool[source], _KEYS_IN[4 + 3 * source : 8 + 3 * source]))
    pool = blended(pool, scrambled(np.array(zlib.crc32(purpose.encode()), np.uint32), _KEYS_IN[16:]))
    halves = scrambled(np.vstack([pool, pool]), _KEYS_OUT).astype(np.uint64)
    return (halves[::2] | halves[1::2] << 32).T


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
