"""Curves from their Laplace transforms, with an estimate of the error.

A Fourier series, cut off by a filter, gives the curve smoothed by a kernel: a Gaussian times a
polynomial, which leaves a smooth curve as it was. The jumps are known, so their smoothing is
undone. Beside a kink the kernel is set wholly on one side, and extrapolates. The series grows
until a narrower kernel changes nothing.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy import special
from scipy.sparse import csr_array

from ...model.laws import Array
from ...model.progress import Progress
from ..chain import Mask
from .breaks import Breaks, Jumps
from .budget import CALL, EXPONENTIAL, MULTIPLY, BudgetError
from .longrun import RAREST
from .panels import Complex
from .process import Indices
from .transform import Transform

UNSETTLED = (
    "its value did not settle to 1e-6 within the work limit. Fixed or nearly fixed times, or a "
    "large model, can cause that. Ask for an earlier time or for inf, or simulate"
)
# Errors that are pursued for as long as a band has cost less than this: relative error, and cost.
_GOALS = ((1e-8, 0.05), (2e-5, 0.4))

_DAMPING = 14.0  # times the half period; later periods leak in by exp(-2 * this)
_BOOSTS = (2.5, 6.0)  # of the damping, for curves that rise so steeply that this matters
_LATEST = 0.7  # of the half period. A band serves the times from half of this up to it.
_REACH = 12.0  # standard deviations, in time and in frequency, beyond which a kernel is nil
_FIRST, _GROWTH = 52, 1.5  # the terms of the first series, and the ratio of each to the last
_ONE_SIDED = 260  # the terms from which a kernel beside the time fits within the period
_FADED = 16.0  # the exponent by which a ripple must have died down
_MOST_SAMPLES = 10_000_000
_CHUNK = 1_000_000


class _Kernel:
    """Centred `shift` standard deviations after the time, and exact on polynomials to `degree`."""

    def __init__(self, shift: float, degree: int) -> None:
        self.shift = shift
        orders = np.arange(degree + 1)
        self._factors = hermite_e.hermevander(-shift, degree)[0] / special.factorial(orders)

    def gain(self, z: np.ndarray) -> Complex:
        """The transform, at s times the standard deviation."""
        return np.exp(self.shift * z + z * z / 2) * polynomial.polyval(z, self._factors)

    def missed(self, lags: Array) -> Array:
        """What smoothing takes from a unit jump this many standard deviations before the time."""
        w, factors = lags + self.shift, self._factors[1:]
        ripple = hermite_e.hermeval(-w, factors) * np.exp(-w * w / 2) / math.sqrt(2 * math.pi)
        return np.where(lags >= 0, special.ndtr(-w), -special.ndtr(w)) - ripple


_CENTRED, _LATER, _EARLIER = _Kernel(0.0, 24), _Kernel(8.5, 6), _Kernel(-8.5, 6)


def invert(transform: Transform, times: Array, progress: Progress) -> tuple[Array, Array]:
    """The values and their errors, by time (ascending) and curve. Work stops with the budget."""
    values = np.zeros((len(times), len(transform.cumulative)))
    errors = np.full_like(values, math.inf)
    if not times[0]:
        values[0], errors[0] = transform.start(), 0.0
    later = np.flatnonzero((times > 1e-100) & (times < 1e100))  # or the transforms overflow
    horizon = float(times[later].max(initial=0.0))
    breaks = Breaks(transform)
    octaves = np.floor(math.log2(horizon or 1) - np.log2(times[later]) + 1e-9).astype(int)
    tasks = [
        _octave(transform, breaks, times, later[octaves == octave], values, errors)
        for octave in np.unique(octaves)[::-1]
    ]
    # In turns, so that one hard time cannot use up the budget before the easy ones have run.
    count = len(tasks)
    while tasks:
        progress.advance("Solving", 1 - len(tasks) / count)
        task = tasks.pop(0)
        tasks += [task] if _advance(task) else []
    return values, errors


def accurate(values: Array | float, errors: Array | float) -> Mask:
    """Whether the estimated error is well within the stated one."""
    return errors <= 3e-7 + 3e-8 * np.abs(values)


def sure(values: Array | float, errors: Array | float) -> Mask:
    """Whether four digits are."""
    return errors <= 5e-5 * np.abs(values)


def _octave(
    transform: Transform,
    breaks: Breaks,
    times: Array,
    chosen: Indices,
    values: Array,
    errors: Array,
) -> Iterator[None]:
    half_period = float(times[chosen[-1]]) / _LATEST
    band = _Band(transform, breaks, half_period, 1.0)
    yield from band.refine(times, chosen, values, errors, np.ones(values.shape[1], bool))
    for boost in _BOOSTS:
        wanted = ~sure(values[chosen], errors[chosen]) & band.steep & (errors[chosen] > RAREST)
        if not wanted.any() or band.spent > 2 * _GOALS[-1][1] or not transform.epochs.budget.ample:
            return
        band = _Band(transform, breaks, half_period, boost)
        yield from band.refine(
            times, chosen[wanted.any(axis=1)], values, errors, wanted.max(axis=0)
        )


def _advance(task: Iterator[None]) -> bool:
    try:
        next(task)
    except (StopIteration, BudgetError):
        return False
    return True


class _Band:
    """One Fourier series, which serves an octave of times."""

    def __init__(
        self, transform: Transform, breaks: Breaks, half_period: float, boost: float
    ) -> None:
        self._transform, self._breaks, self._boost = transform, breaks, boost
        self._budget = transform.epochs.budget
        self._damping, self._spacing = boost * _DAMPING / half_period, math.pi / half_period
        self._samples = np.zeros((0, len(transform.cumulative)), np.complex128)
        self.steep = np.zeros(len(transform.cumulative), bool)  # whether more damping may help
        self._latest = 1.4 * half_period  # that a kernel can reach
        self.spent = 0.0

    @cached_property
    def _jumps(self) -> Jumps:
        return self._breaks.jumps(self._latest)

    @cached_property
    def _points(self) -> tuple[Array, float]:
        return self._breaks.points(self._latest)

    def refine(
        self, times: Array, chosen: Indices, values: Array, errors: Array, curves: Mask
    ) -> Iterator[None]:
        """Improve the chosen rows of `values` and `errors`, pausing before each costly series."""
        terms, leaks = self._enough_terms(), None
        ripples = [(f, self._ripple(f, times[chosen])) for f in self._lattices(terms)]
        places = np.arange(len(chosen))
        while len(places) and terms * values.shape[1] <= _MOST_SAMPLES:
            before, rows = self._budget.spent, chosen[places]
            self._sample(terms)
            found, error, noise = self._centred(times[rows], terms)
            hidden = self._lattices(terms)
            error += sum(height[places] for frequency, height in ripples if frequency in hidden)
            if terms >= _ONE_SIDED * _GROWTH**2:
                self._try_sides(times[rows], terms, found, error)
            if leaks is None:
                leaks = self._leaks(times[chosen], found)
            floor = noise + leaks[places] + RAREST * self._samples[0].astype(bool)
            error += floor
            better = error < errors[rows]
            found[np.abs(found) <= error] = 0.0
            values[rows] = np.where(better, found, values[rows])
            errors[rows] = np.where(better, error, errors[rows])
            self.spent += self._budget.spent - before
            done, size = accurate(values[rows], errors[rows]), np.abs(values[rows])
            for goal, cost in _GOALS:
                if (self.spent < cost or terms < 160 * self._boost) and self._budget.ample:
                    done &= errors[rows] <= np.minimum(goal * size, 1e-7) + 2 * floor
            done |= ~curves
            if self._boost > 1 and self.spent > _GOALS[-1][1]:
                return
            places, terms = places[~done.all(axis=1)], round(terms * _GROWTH)
            if self.spent > _GOALS[-1][1]:
                yield

    def _leaks(self, times: Array, values: Array) -> Array:
        """What the next period may add, by time and curve. Only a small value can suffer by it.

        A rising curve is at most s F(s) exp(s t) for any real s, and others stay near that too.
        """
        period, level = 2 * math.pi / self._spacing, self._damping * np.abs(self._samples[0])
        if self._boost == 1 and (np.abs(values) >= 1e-3 * self._transform.sizes).all():
            return np.zeros_like(values)
        dampings = self._damping / np.array([3.0, 16.0])
        means = np.array([s * np.abs(self._transform.at(np.array([s + 0j]))[0]) for s in dampings])
        self.steep = means[0] > 30 * level
        exponents = dampings[:, None] * (times + period) - self._damping * period
        return (np.exp(exponents)[..., None] * means[:, None]).min(axis=0)

    def _enough_terms(self) -> int:
        """The terms that bring into view every cycle that may still be in step at these times.

        A cycle too quick for two series alike would be smoothed away by both, and they would agree.
        """
        transform, damping = self._transform, self._damping / self._boost
        decay = _FADED * self._spacing / (math.pi * _LATEST / 2)
        lengths, terms = transform.lengths(damping), round(_FIRST * _GROWTH * self._boost)
        for frequency in self._breaks.near_lattices:
            if transform.echo(damping, frequency, decay, lengths >= 0) is not None:
                terms = max(terms, round(4 * frequency / self._spacing))
        while terms < _MOST_SAMPLES:
            top = terms * self._spacing
            frequency, quick = 0.3 * top, lengths * top < 20 * math.pi
            while (echoing := transform.echo(damping, frequency, decay, quick)) is not None:
                lowest = math.pi / (lengths[echoing].sum() or math.inf)  # of a cycle of these
                if lowest <= _GROWTH * frequency:
                    break
                frequency = lowest
            if echoing is None:
                break
            terms = round(_GROWTH * frequency / 0.3 / self._spacing)
        return terms

    def _lattices(self, terms: int) -> list[float]:
        return [f for f in self._breaks.lattices if f > 0.15 * terms * self._spacing]

    def _ripple(self, frequency: float, times: Array) -> Array:
        """A bound on the ripple at this frequency and its harmonics, the known jumps aside."""
        half, jumps = round(118 * self._boost), self._jumps
        offsets = 1j * self._spacing * np.arange(-half, half + 1)
        s = self._damping + 1j * frequency + offsets
        stairs = self._waves(-s, jumps.times, jumps.sizes) / s[:, None]
        gain = _CENTRED.gain(offsets * self._deviation(half))
        sums = self._waves(times, s, (self._transform.at(s, self._latest) - stairs) * gain[:, None])
        return 2 * self._spacing / math.pi * np.abs(sums)

    def _sample(self, terms: int) -> None:
        if terms > len(self._samples):
            s = self._damping + 1j * self._spacing * np.arange(len(self._samples), terms)
            self._samples = np.concatenate([self._samples, self._transform.at(s, self._latest)])

    def _deviation(self, terms: float) -> float:
        return _REACH / (terms * self._spacing)

    def _waves(self, outer: np.ndarray, inner: np.ndarray, amounts: np.ndarray) -> Complex:
        """exp(outer * inner) @ amounts, in pieces."""
        size = len(outer) * len(inner)
        self._budget.spend(size * (EXPONENTIAL + 4 * MULTIPLY * amounts.shape[1]) + CALL)
        step = max(_CHUNK // max(len(inner), 1), 1)
        pieces = (outer[low : low + step, None] for low in range(0, len(outer), step))
        return np.concatenate([np.exp(piece * inner) @ amounts for piece in pieces])

    def _series(self, kernel: _Kernel, times: Array, counts: list[float]) -> Array:
        """The values by length of series, time and curve."""
        terms = round(counts[0])
        s = self._damping + 1j * self._spacing * np.arange(terms)
        scaled: np.ndarray = self._samples[:terms] * (self._spacing / math.pi)
        scaled[0] /= 2
        amounts = [scaled * kernel.gain(s * self._deviation(count))[:, None] for count in counts]
        sums = np.array(np.hsplit(self._waves(times, s, np.hstack(amounts)).real, len(counts)))
        return sums + [self._unsmoothed(kernel, times, self._deviation(count)) for count in counts]

    def _unsmoothed(self, kernel: _Kernel, times: Array, deviation: float) -> Array:
        """What smoothing takes from the jumps near each time."""
        jumps = self._jumps
        centres = times + kernel.shift * deviation
        lows = np.searchsorted(jumps.times, centres - _REACH * deviation)
        highs = np.searchsorted(jumps.times, centres + _REACH * deviation)
        ends = np.cumsum(highs - lows)
        self._budget.spend(float(ends[-1]) * 4 * EXPONENTIAL)
        owner = np.repeat(np.arange(len(times)), highs - lows)
        index = np.arange(ends[-1]) + (highs - ends)[owner]
        missed = kernel.missed((times[owner] - jumps.times[index]) / deviation)
        return csr_array((missed, (owner, index)), (len(times), len(jumps.times))) @ jumps.sizes

    def _centred(self, times: Array, terms: int) -> tuple[Array, Array, Array]:
        """The values, their errors, and the part of those that is rounding."""
        counts = [terms, terms / _GROWTH]
        # The two may cross just at the time, so they are compared a quarter wave later too.
        both = np.concatenate([times, times + 0.4 * self._deviation(terms)])
        fine, coarse = self._series(_CENTRED, both, counts).reshape(2, 2, len(times), -1)
        level = np.abs(self._samples[:terms]).sum(axis=0) * self._spacing / math.pi
        noise = 2e-15 * np.exp(self._damping * times)[:, None] * level
        return fine[0], np.hypot(*(fine - coarse)), noise

    def _try_sides(self, times: Array, terms: int, values: Array, errors: Array) -> None:
        """Use a one-sided kernel where that side is clear of kinks and does better."""
        pending = (errors > np.minimum(1e-9 * np.abs(values), 1e-7)).any(axis=1)
        if not pending.any():
            return
        counts = [terms, terms / _GROWTH, terms / _GROWTH**2]
        points, listed_until = self._points
        points, clear = np.append(points, math.inf), 4 * self._deviation(counts[-1])
        before = np.searchsorted(points, times * (1 - 1e-12)) - 1
        after = np.searchsorted(points, times * (1 + 1e-12), "right")
        on_point = after - before > 1
        # On a point only a curve whose every jump is known can be approached from before.
        transform = self._transform
        by_density = abs(transform.weights[transform.epochs.process.size :]).sum(axis=0) > 0
        unknown = by_density & ~transform.cumulative
        unknown = unknown | (times >= self._jumps.complete_until)[:, None]
        sides = (
            (_LATER, points[after] - times, np.zeros_like(unknown)),
            (_EARLIER, times - points[before], unknown & on_point[:, None]),
        )
        for kernel, gap, barred in sides:
            own = np.flatnonzero(pending & (gap > clear) & (times < listed_until))
            if len(own):
                series = self._series(kernel, times[own], counts)
                changes = np.abs(np.diff(series, axis=0))
                error = np.maximum(changes[0], changes[1] / _GROWTH**4)
                better = (error < errors[own]) & ~barred[own]
                values[own] = np.where(better, series[0], values[own])
                errors[own] = np.where(better, error, errors[own])
