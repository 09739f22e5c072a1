"""The mathematics of each family of times, in one parametrisation per family.

Functions of x take and return arrays, for x >= 0. scipy.stats is avoided because importing it
would double the start-up time of a small job.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Array = NDArray[np.float64]

MOST_STAGES = 1000  # a gamma of higher whole shape is cheaper to treat as a general time


def _array(x: ArrayLike) -> Array:
    return np.asarray(x, dtype=np.float64)


class Law(ABC):
    """The distribution of a time that is finite and not negative."""

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @property
    @abstractmethod
    def variance(self) -> float: ...

    @abstractmethod
    def sf(self, x: ArrayLike) -> Array:
        """P(time > x)."""

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Array:
        """P(time <= x), accurate where it is tiny."""

    @abstractmethod
    def pdf(self, x: ArrayLike) -> Array:
        """The density of the continuous part."""

    @property
    def kinks(self) -> tuple[float, ...]:
        """The times at which the distribution function is not smooth, 0 aside."""
        return ()

    def phases(self) -> tuple[Array, Array] | None:
        """The initial vector and sub-generator, if the time is exactly phase-type."""
        return None

    def cumulative_hazard(self, x: ArrayLike) -> Array:
        below = self.cdf(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(below < 0.5, -np.log1p(-below), -np.log(self.sf(x)))

    def hazard(self, x: ArrayLike) -> Array:
        above = self.sf(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(above > 0, self.pdf(x) / above, np.inf)

    def age_at(self, cumulative_hazard: ArrayLike) -> Array:
        """The least age at which the cumulative hazard reaches the given one."""
        target = _array(cumulative_hazard)
        # Positive floats sort as their bits do, so 63 halvings pin the age to the last digit.
        low = np.zeros(target.shape, np.int64)
        high = np.full(target.shape, min(self.mean * 1e30, 1e300)).view(np.int64)
        for _ in range(63):
            middle = low + (high - low) // 2
            short = self.cumulative_hazard(np.asarray(middle).view(np.float64)) < target
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high.view(np.float64)


class _ByHazard(Law):
    """A law that is defined by its hazard and cumulative hazard."""

    def sf(self, x: ArrayLike) -> Array:
        return np.exp(-self.cumulative_hazard(x))

    def cdf(self, x: ArrayLike) -> Array:
        return -np.expm1(-self.cumulative_hazard(x))

    def pdf(self, x: ArrayLike) -> Array:
        above = self.sf(x)
        with np.errstate(invalid="ignore"):
            return np.where(above > 0, self.hazard(x) * above, 0.0)


@dataclass(frozen=True)
class Exponential(_ByHazard):
    rate: float

    @property
    def mean(self) -> float:
        return 1 / self.rate

    @property
    def variance(self) -> float:
        return self.mean**2

    def cumulative_hazard(self, x: ArrayLike) -> Array:
        return self.rate * _array(x)

    def hazard(self, x: ArrayLike) -> Array:
        return np.full_like(_array(x), self.rate)

    def age_at(self, cumulative_hazard: ArrayLike) -> Array:
        return _array(cumulative_hazard) / self.rate

    def phases(self) -> tuple[Array, Array]:
        return np.ones(1), np.full((1, 1), -self.rate)


@dataclass(frozen=True)
class Weibull(_ByHazard):
    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.scale * float(special.gamma(1 + 1 / self.shape))

    @property
    def variance(self) -> float:
        excess = special.gammaln(1 + 2 / self.shape) - 2 * special.gammaln(1 + 1 / self.shape)
        return self.mean * self.mean * float(np.expm1(excess))

    def cumulative_hazard(self, x: ArrayLike) -> Array:
        with np.errstate(over="ignore"):
            return (_array(x) / self.scale) ** self.shape

    def hazard(self, x: ArrayLike) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return self.shape / self.scale * (_array(x) / self.scale) ** (self.shape - 1)

    def age_at(self, cumulative_hazard: ArrayLike) -> Array:
        return self.scale * _array(cumulative_hazard) ** (1 / self.shape)


@dataclass(frozen=True)
class Gamma(Law):
    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.shape * self.scale

    @property
    def variance(self) -> float:
        return self.mean * self.scale

    def sf(self, x: ArrayLike) -> Array:
        return special.gammaincc(self.shape, _array(x) / self.scale)

    def cdf(self, x: ArrayLike) -> Array:
        return special.gammainc(self.shape, _array(x) / self.scale)

    def pdf(self, x: ArrayLike) -> Array:
        z = _array(x) / self.scale
        log = special.xlogy(self.shape - 1, z) - z - special.gammaln(self.shape)
        return np.exp(log) / self.scale

    def age_at(self, cumulative_hazard: ArrayLike) -> Array:
        h = _array(cumulative_hazard)
        early = special.gammaincinv(self.shape, -np.expm1(-h))
        return self.scale * np.where(h < 1, early, special.gammainccinv(self.shape, np.exp(-h)))

    def phases(self) -> tuple[Array, Array] | None:
        stages = int(self.shape)
        if stages != self.shape or stages > MOST_STAGES:
            return None
        return np.eye(1, stages)[0], (np.eye(stages, k=1) - np.eye(stages)) / self.scale


@dataclass(frozen=True)
class Erlang(Gamma):
    """A gamma time that was given by its stages, and so is never treated as a general one."""


@dataclass(frozen=True)
class PhaseType(Law):
    alpha: tuple[float, ...]
    generator: tuple[tuple[float, ...], ...]

    def phases(self) -> tuple[Array, Array]:
        return _array(self.alpha), _array(self.generator)

    @property
    def exits(self) -> Array:
        """The rate of ending from each phase. A row that sums to rounding error has none."""
        rates = -_array([math.fsum(row) for row in self.generator])
        return np.where(rates > 1e-14 * -np.diag(self.generator), rates, 0.0)

    def _moment(self, order: int) -> float:
        weights, generator = self.phases()
        for i in range(1, order + 1):
            weights = i * np.linalg.solve(-generator.T, weights)
        return float(weights.sum())

    @cached_property
    def mean(self) -> float:
        return self._moment(1)

    @property
    def variance(self) -> float:
        return self._moment(2) - self.mean**2

    def _occupancy(self, x: ArrayLike) -> Array:
        """The chance of each phase at x, and last that of having ended."""
        steps, squares, rate = self._uniformised
        # Nothing is left after the last square's span, so all older ages are alike.
        jumps = np.minimum(_array(x), (2.0 ** len(squares) - 1) / rate) * rate
        whole, part = np.divmod(jumps[..., None], 1)
        chances = np.exp(-part) * (part ** np.arange(len(steps)) @ steps)
        for square in squares:
            if not whole.any():
                break
            whole, odd = np.divmod(whole, 2)
            chances = np.where(odd, chances @ square, chances)
        return np.minimum(chances, 1)

    @cached_property
    def _uniformised(self) -> tuple[Array, list[Array], float]:
        """The terms of the series for up to one mean jump, the moves in 1, 2, 4... and the rate.

        No sum has a negative term, so tiny chances keep their digits, and all ages go at once.
        """
        alpha, generator = self.phases()
        rate = float(-generator.diagonal().min())
        full = np.pad(np.column_stack([generator, self.exits]), ((0, 1), (0, 0)))
        term = square = np.eye(len(full))
        jump, start = term + full / rate, np.append(alpha, 0.0)
        steps = [start]
        for count in range(1, min(len(alpha), 150) + 20):  # later terms underflow
            term = term @ jump / count
            square = square + term
            steps.append(start @ term)
        squares: list[Array] = []
        while not squares or (squares[-1][:-1, :-1].any() and len(squares) < 1000):
            squares.append(square / square.sum(axis=1, keepdims=True))
            square = squares[-1] @ squares[-1]
        return np.array(steps), squares, rate

    def sf(self, x: ArrayLike) -> Array:
        return self._occupancy(x)[..., :-1].sum(axis=-1)

    def cdf(self, x: ArrayLike) -> Array:
        return self._occupancy(x)[..., -1]

    def pdf(self, x: ArrayLike) -> Array:
        return self._occupancy(x)[..., :-1] @ self.exits


@dataclass(frozen=True)
class Lognormal(Law):
    mu: float
    sigma: float

    @property
    def mean(self) -> float:
        return math.exp(self.mu + self.sigma**2 / 2)

    @property
    def variance(self) -> float:
        return self.mean * self.mean * float(np.expm1(self.sigma**2))

    def _score(self, x: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(_array(x)) - self.mu) / self.sigma

    def sf(self, x: ArrayLike) -> Array:
        return special.ndtr(-self._score(x))

    def cdf(self, x: ArrayLike) -> Array:
        return special.ndtr(self._score(x))

    def pdf(self, x: ArrayLike) -> Array:
        ages = _array(x)
        height = np.exp(-(self._score(ages) ** 2) / 2) / (self.sigma * math.sqrt(2 * math.pi))
        return height / np.where(ages > 0, ages, 1.0)

    def cumulative_hazard(self, x: ArrayLike) -> Array:
        return -special.log_ndtr(-self._score(x))

    def age_at(self, cumulative_hazard: ArrayLike) -> Array:
        return np.exp(self.mu - self.sigma * special.ndtri_exp(-_array(cumulative_hazard)))


@dataclass(frozen=True)
class Discrete(Law):
    """Equal chances on the sorted values: a fixed time, or an empirical one. It has no hazard."""

    values: tuple[float, ...]

    @cached_property
    def _sorted(self) -> Array:
        return _array(self.values)

    @property
    def mean(self) -> float:
        return float(self._sorted.mean())

    @property
    def variance(self) -> float:
        return float(self._sorted.var())

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(sorted(set(self.values) - {0.0}))

    def sf(self, x: ArrayLike) -> Array:
        count = len(self.values)
        return _array((count - np.searchsorted(self._sorted, _array(x), side="right")) / count)

    def cdf(self, x: ArrayLike) -> Array:
        return _array(np.searchsorted(self._sorted, _array(x), side="right") / len(self.values))

    def pdf(self, x: ArrayLike) -> Array:
        return np.zeros_like(_array(x))


@dataclass(frozen=True)
class Uniform(Law):
    low: float
    high: float

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def variance(self) -> float:
        return (self.high - self.low) ** 2 / 12

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(sorted({self.low, self.high} - {0.0}))

    def sf(self, x: ArrayLike) -> Array:
        return np.clip((self.high - _array(x)) / (self.high - self.low), 0, 1)

    def cdf(self, x: ArrayLike) -> Array:
        return np.clip((_array(x) - self.low) / (self.high - self.low), 0, 1)

    def pdf(self, x: ArrayLike) -> Array:
        return ((self.low <= _array(x)) & (_array(x) < self.high)) / (self.high - self.low)

    def age_at(self, cumulative_hazard: ArrayLike) -> Array:
        return self.low - np.expm1(-_array(cumulative_hazard)) * (self.high - self.low)


@dataclass(frozen=True)
class Triangular(Law):
    low: float
    mode: float
    high: float

    @property
    def mean(self) -> float:
        return (self.low + self.mode + self.high) / 3

    @property
    def variance(self) -> float:
        rise, fall = self.mode - self.low, self.high - self.mode
        return (rise**2 + rise * fall + fall**2) / 18

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(sorted({self.low, self.mode, self.high} - {0.0}))

    def _mass(self, reach: Array, near: float, far: float) -> Array:
        """The chance within `reach` of one end, whose side has width `near`."""
        first, second = np.clip(reach, 0, near), np.clip(reach - near, 0, far)
        area = first**2 / (near or 1.0) + second * (2 - second / (far or 1.0))
        return np.minimum(area / (near + far), 1.0)

    def sf(self, x: ArrayLike) -> Array:
        return self._mass(self.high - _array(x), self.high - self.mode, self.mode - self.low)

    def cdf(self, x: ArrayLike) -> Array:
        return self._mass(_array(x) - self.low, self.mode - self.low, self.high - self.mode)

    def pdf(self, x: ArrayLike) -> Array:
        ages = _array(x)
        rising = (ages - self.low) / (self.mode - self.low or 1.0)
        falling = (self.high - ages) / (self.high - self.mode or 1.0)
        height = np.where(ages < self.mode, rising, falling)
        return np.clip(height, 0, 1) * (ages >= self.low) * 2 / (self.high - self.low)


@dataclass(frozen=True)
class GumbelHougaard(_ByHazard):
    """The hazard at age x is exp((x^theta + ln(phi)^theta)^(1/theta))."""

    theta: float
    phi: float

    def hazard(self, x: ArrayLike) -> Array:
        if self.theta == 1:
            exponent = _array(x) + math.log(self.phi)
        else:
            with np.errstate(divide="ignore", over="ignore"):
                logs = self.theta * np.log(_array(x)), self.theta * np.log(math.log(self.phi))
                exponent = np.exp(np.logaddexp(*logs) / self.theta)
        return np.exp(np.minimum(exponent, 700.0))

    @cached_property
    def _panels(self) -> tuple[Array, Array]:
        """Panel edges, graded towards the hazard's singularity at 0, and the hazard up to each."""
        edges = np.concatenate([[0.0], np.geomspace(1e-30, 1, 500)[:-1], np.arange(1, 100, 0.125)])
        gained = _integrate(self.hazard, edges[:-1], edges[1:])
        return edges, np.concatenate([[0.0], np.cumsum(gained)])

    def cumulative_hazard(self, x: ArrayLike) -> Array:
        edges, totals = self._panels
        ages = np.minimum(_array(x), edges[-1])
        panel = np.searchsorted(edges, ages, side="right") - 1
        return totals[panel] + _integrate(self.hazard, edges[panel], ages)

    @cached_property
    def mean(self) -> float:
        edges = self._panels[0]
        return float(_integrate(self.sf, edges[:-1], edges[1:]).sum())

    @cached_property
    def variance(self) -> float:
        edges = self._panels[0]
        second = _integrate(lambda x: 2 * x * self.sf(x), edges[:-1], edges[1:]).sum()
        return float(second) - self.mean**2


def _integrate(function: Any, low: ArrayLike, high: ArrayLike) -> Array:
    """One Gauss-Legendre rule over each interval."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    start, half = _array(low), (_array(high) - _array(low)) / 2
    return half * (function(start[..., None] + half[..., None] * (nodes + 1)) @ weights)


@dataclass(frozen=True)
class Scipy(Law):
    """A frozen continuous scipy.stats distribution of a family that has no law of its own here."""

    frozen: Any

    def __repr__(self) -> str:
        # Histograms and users' own families share a name, so values tell them apart.
        frozen = self.frozen
        values = self.sf(self.mean * np.array([0.2, 0.5, 1, 2, 5])).tolist()
        return f"Scipy({frozen.dist.name}, {frozen.args}, {frozen.kwds}, {self.mean}, {values})"

    @cached_property
    def mean(self) -> float:
        return float(self.frozen.mean())

    @cached_property
    def variance(self) -> float:
        return float(self.frozen.var())

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(float(end) for end in self.frozen.support() if 0 < end < math.inf)

    def sf(self, x: ArrayLike) -> Array:
        return _array(self.frozen.sf(x))

    def cdf(self, x: ArrayLike) -> Array:
        return _array(self.frozen.cdf(x))

    def pdf(self, x: ArrayLike) -> Array:
        return _array(self.frozen.pdf(x))

    def age_at(self, cumulative_hazard: ArrayLike) -> Array:
        h = _array(cumulative_hazard)
        return np.where(h < 1, self.frozen.ppf(-np.expm1(-h)), self.frozen.isf(np.exp(-h)))
