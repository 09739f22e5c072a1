"""The rest of a chain's course in closed form, once its distribution has stopped changing shape.

The shape is compared with the solution of the long-run equations, and never with the step before
alone, so a chain that merely moves slowly is not taken for settled.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...model.errors import SolverError
from ...model.progress import Progress
from .course import Course, Process, peaks
from .generator import Array, Generator
from .longrun import find_limit

TOLERANCE = 1e-10
NEGLIGIBLE = 1e-250


@dataclass(frozen=True)
class Tail:
    """The rewards from one step on: some absorbed, some decaying, and some flowing between."""

    absorbed: Array
    live: Array
    flow: Array
    decay: float  # 0 in a steady state

    def steps(self, counts: Array, width: float) -> Array:
        """The rewards after this many more steps of a uniformised chain."""
        return self._values(counts * width * self._stretch(width)[0])

    def course(self, times: Array, step: int, width: float, earned: Array) -> Course:
        """At times well past the step where the tail began, having `earned` so much until then.

        The width of an implicit step is negative.
        """
        stretch, excess = self._stretch(width)
        elapsed = times - step * abs(width) * stretch
        fading, filling = _exponential_integrals(self.decay, elapsed)
        with np.errstate(over="ignore"):
            integrals = (
                earned
                + np.outer(times - step * abs(width), self.absorbed)
                + np.outer(fading, self.live)
                + np.outer(filling, self.flow) * elapsed[:, None]
                + step * width * abs(width) * excess * self.flow
            )
        return Course(self._values(elapsed), integrals)

    def _values(self, elapsed: Array) -> Array:
        fading, _ = _exponential_integrals(self.decay, elapsed)
        left = np.exp(-self.decay * elapsed)
        return self.absorbed + np.outer(left, self.live) + np.outer(fading, self.flow)

    def _stretch(self, width: float) -> tuple[float, float]:
        """A step decays as much as `stretch` widths of time. Also (stretch - 1) / its decay."""
        x = self.decay * width
        if abs(x) < 1e-4:
            excess = 1 / 2 + x / 3 + x**2 / 4
            return 1 + x * excess, excess
        stretch = -math.log1p(-x) / x
        return stretch, (stretch - 1) / x


def _exponential_integrals(decay: float, times: Array) -> tuple[Array, Array]:
    """The integral of exp(-decay * t) up to each time, and the mean of that integral."""
    x = decay * times
    small = x < 1e-3
    near, far = np.where(small, x, 0.0), np.where(small, 1.0, x)
    second = 1 / 2 - near * (1 / 6 - near * (1 / 24 - near / 120))
    first = np.where(small, 1 - near * second, -np.expm1(-far) / far)
    return times * first, times * np.where(small, second, (1 - first) / far)


class Watch:
    """Looks at successive distributions of a process for the start of its tail."""

    def __init__(self, process: Process, horizon: float, progress: Progress) -> None:
        self._process, self._horizon, self._progress = process, horizon, progress
        self._live = process.generator.outflow > 0
        self._previous: Array | None = None
        self._steady: Array | None = None
        self._misses = 0
        self._rest = 0.0  # looks to let pass before solving again

    def look(self, vector: Array) -> Tail | None:
        live = vector[self._live]
        absorbed = (vector * ~self._live) @ self._process.rewards
        mass = float(live.sum())
        if mass <= NEGLIGIBLE:
            return Tail(absorbed, 0 * absorbed, 0 * absorbed, 0.0)
        previous, self._previous = self._previous, live / mass
        self._rest -= 1
        if previous is None or self._rest > 0 or not self._close(live, mass * previous, 1e-5, 1.0):
            return None
        try:
            shape, decay = self._target(live, mass)
        except SolverError:
            self._rest = math.inf
            return None
        # A misfit of the shape grows with the number of mean lives that pass.
        lives = min(decay * self._horizon, 600.0)
        if not self._close(live, shape, min(TOLERANCE, 4e-9 / (1 + lives)), math.exp(-lives)):
            self._misses += self._steady is None
            self._rest = self._misses
            return None
        held, flow = np.split(shape @ self._rewards, 2)
        return Tail(absorbed, held, flow, decay)

    def _target(self, live: Array, mass: float) -> tuple[Array, float]:
        """Only a quasi-steady vector is in proportion to the times that it leads to."""
        if self._steady is None:
            limit = find_limit(self._generator, live, self._progress)
            if not limit.recurrent.any():
                total = limit.passing.dot(np.ones(len(live)))
                return mass * limit.passing.normalised().floats(), mass * float(1 / total)
            self._steady = limit.probability
        return self._steady, 0.0

    def _close(self, vector: Array, shape: Array, tolerance: float, survival: float) -> bool:
        """Whether the mass that misfits is too little to matter to any reward, wherever it goes."""
        misfit = np.maximum(abs(vector - shape) - tolerance * shape, 0.0).sum() - NEGLIGIBLE
        return bool((misfit * self._peaks <= tolerance * survival * (shape @ self._rewards)).all())

    @cached_property
    def _generator(self) -> Generator:
        return self._process.generator.within(self._live)

    @cached_property
    def _rewards(self) -> sparse.csr_array:
        """By live state: its rewards, then the rates at which it adds to the absorbed ones."""
        rewards, dead = self._process.rewards, ~self._live
        flows = self._process.generator.rates[:, dead] @ rewards[dead]
        return sparse.hstack([rewards, flows.tocsr()], format="csr")[self._live]

    @cached_property
    def _peaks(self) -> Array:
        return peaks(self._rewards)
