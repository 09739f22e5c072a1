"""Random streams: Doty-Humphrey's SFC64 generator, and Marsaglia and Tsang's ziggurats.

A stream is seeded by hashing counters, so any run can be played without those before it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...model.laws import Array
from .structs import Struct, aside, bits, from_bits, inlined, inner, pointer_to

LAYERS = 256
EXPONENTIAL_TAIL = 7.69711747013105  # where the tails begin if 256 layers have equal areas
NORMAL_TAIL = 3.6541528853610088
ZERO = np.uint64(0)
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(eq=False)
class Stream(Struct):
    a: np.uint64 = ZERO
    b: np.uint64 = ZERO
    c: np.uint64 = ZERO
    counter: np.uint64 = ZERO
    purpose: int = 0  # sets it apart from the other streams of a run


STREAM = pointer_to(Stream)


def _ziggurat(
    height: Callable[[float], float], width: Callable[[float], float], start: float, tail: float
) -> tuple[Array, Array]:
    """The edges of layers of equal area under a falling density, and its height at each."""
    area = start * height(start) + tail
    edges = [area / height(start), start]
    while len(edges) < LAYERS:
        edges.append(width(height(edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0]), np.array([*map(height, edges), 1.0])


EXPONENTIAL_EDGES, EXPONENTIAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x), lambda y: -math.log(y), EXPONENTIAL_TAIL, math.exp(-EXPONENTIAL_TAIL)
)
NORMAL_EDGES, NORMAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(NORMAL_TAIL / math.sqrt(2)),
)


@inner
def mix(key: np.uint64, counter: int) -> np.uint64:
    """A new key from a key and a counter: that output of a SplitMix64 seeded with the key."""
    z = key + GOLDEN * (np.uint64(counter) + np.uint64(1))
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


@inner
def seed(stream: Stream, key: np.uint64) -> None:
    stream.a = mix(key, 3 * stream.purpose)
    stream.b = mix(key, 3 * stream.purpose + 1)
    stream.c = mix(key, 3 * stream.purpose + 2)
    stream.counter = np.uint64(1)


@inlined
def word(stream: Stream) -> np.uint64:
    b, c = stream.b, stream.c
    result = stream.a + b + stream.counter
    stream.counter += np.uint64(1)
    stream.a = b ^ (b >> 11)
    stream.b = c + (c << 3)
    stream.c = ((c << 24) | (c >> 40)) + result
    return result


@inlined
def _fraction(random: np.uint64) -> float:
    return (np.int64(random >> 12) + 0.5) * 2.0**-52


@inner
def uniform(stream: Stream) -> float:
    """Above 0 and below 1."""
    return _fraction(word(stream))


@inner
def below(stream: Stream, count: int) -> int:
    return int(uniform(stream) * count)


@inner
def _exponential_edge(stream: Stream, layer: int, x: float) -> float:
    """Finish the one draw in fifty that fell outside its layer's core."""
    aside()
    passed = 0.0
    while x >= EXPONENTIAL_EDGES[layer + 1]:
        low, high = EXPONENTIAL_HEIGHTS[layer], EXPONENTIAL_HEIGHTS[layer + 1]
        if layer == 0:
            passed += EXPONENTIAL_TAIL
        elif low + uniform(stream) * (high - low) < math.exp(-x):
            break
        random = word(stream)
        layer = int(np.int64(random)) & 255
        x = _fraction(random) * EXPONENTIAL_EDGES[layer]
    return passed + x


@inlined
def exponential(stream: Stream) -> float:
    random = word(stream)
    layer = int(np.int64(random)) & 255
    x = _fraction(random) * EXPONENTIAL_EDGES[layer]
    return x if x < EXPONENTIAL_EDGES[layer + 1] else _exponential_edge(stream, layer, x)


@inner
def _normal_edge(stream: Stream, layer: int, x: float) -> float:
    aside()
    while x >= NORMAL_EDGES[layer + 1]:
        if layer == 0:
            x = np.inf
            while x * x > -2 * math.log(uniform(stream)):
                x = -math.log(uniform(stream)) / NORMAL_TAIL
            return x + NORMAL_TAIL
        low, high = NORMAL_HEIGHTS[layer], NORMAL_HEIGHTS[layer + 1]
        if low + uniform(stream) * (high - low) < math.exp(-x * x / 2):
            break
        random = word(stream)
        layer = int(np.int64(random)) & 255
        x = _fraction(random) * NORMAL_EDGES[layer]
    return x


@inlined
def normal(stream: Stream) -> float:
    random = word(stream)
    layer = int(np.int64(random)) & 255
    x = _fraction(random) * NORMAL_EDGES[layer]
    if x >= NORMAL_EDGES[layer + 1]:
        x = _normal_edge(stream, layer, x)
    return from_bits(bits(x) | (np.int64(random >> 8) << 63))
