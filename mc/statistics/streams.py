"""Random numbers: one xoshiro256++ stream for each path, derived from (seed, point, stage, path).

A path's numbers depend on nothing else, so the answer is the same however the paths are shared out.
"""

import math

import numpy as np

from sysmodel.compile.kernel import Words, inline
from sysmodel.compile.states import scramble

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def stream_key(seed: int, point: int, stage: int) -> Words:
    return np.random.SeedSequence(seed, spawn_key=(point, stage)).generate_state(4, np.uint64).astype(np.uint64)


@inline
def begin(generator: Words, key: Words, path: int) -> None:
    for i in range(4):
        generator[i] = scramble(key[i] + np.uint64(path) * _GOLDEN)


@inline
def _rotate(x: np.uint64, bits: int) -> np.uint64:
    return (x << np.uint64(bits)) | (x >> np.uint64(64 - bits))


@inline
def word(generator: Words) -> np.uint64:
    a, b, c, d = generator[0], generator[1], generator[2], generator[3]
    generator[0], generator[1] = a ^ d ^ b, b ^ c ^ a
    generator[2], generator[3] = c ^ a ^ (b << np.uint64(17)), _rotate(d ^ b, 45)
    result: np.uint64 = _rotate(a + d, 23) + a
    return result


@inline
def uniform(generator: Words) -> float:
    """A number in [0, 1)."""
    return float(np.int64(word(generator) >> np.uint64(11))) * 2.0**-53


@inline
def exponential(generator: Words) -> float:
    return -math.log(1.0 - uniform(generator))


@inline
def normal(generator: Words) -> float:
    return math.sqrt(2 * exponential(generator)) * math.cos(2 * math.pi * uniform(generator))


@inline
def gamma(generator: Words, shape: float) -> float:
    """Marsaglia and Tsang's method, with unit scale."""
    boost = 1.0 if shape >= 1 else math.exp(-exponential(generator) / shape)
    d = shape - 1 / 3 + (shape < 1)
    while True:
        x = normal(generator)
        v = (1 + x / math.sqrt(9 * d)) ** 3
        if v > 0 and -exponential(generator) < x * x / 2 + d - d * v + d * math.log(v):
            return boost * d * v
