"""The random numbers of one run, read from buffers that the compiled sampler fills."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain, repeat

import numpy as np

from ...model.laws import Exponential, Law, Uniform
from ..kernel.sampling import Sampler, stream

Draw = Callable[[], float]

FIRST_BUFFER, LARGEST_BUFFER = 64, 1024  # short runs waste few draws, and long ones refill seldom
UNIFORM, EXPONENTIAL = Uniform(0.0, 1.0), Exponential(1.0)

_never: Draw = repeat(math.inf).__next__
_sampler = lru_cache(maxsize=1024)(Sampler)


class Draws:
    def __init__(self, seed: int, *counters: int) -> None:
        self._entropy = (seed, *counters)
        self._state = stream(seed, *counters)
        self._draws: dict[Law | None, Draw] = {None: _never}
        self.uniform = self.of(UNIFORM)

    def of(self, law: Law | None) -> Draw:
        """A function that gives the next time from the law."""
        draw = self._draws.get(law)
        if draw is None:
            assert law is not None
            draw = self._draws[law] = chain.from_iterable(self._buffers(law)).__next__
        return draw

    def chance(self, probability: float) -> bool:
        return probability == 1 or self.uniform() < probability

    def index(self, count: int) -> int:
        """One of 0 to count - 1, with equal chances."""
        return min(int(self.uniform() * count), count - 1)

    def generator(self, number: int) -> np.random.Generator:
        """A stream for a user's process, apart from the model's and from other processes'."""
        seed, *counters = self._entropy
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*counters, number)))

    def _buffers(self, law: Law) -> Iterator[list[float]]:
        sampler, size = _sampler(law), FIRST_BUFFER
        while True:
            buffer = np.empty(size)
            sampler.fill(self._state, buffer)
            yield buffer.tolist()
            size = min(4 * size, LARGEST_BUFFER)
