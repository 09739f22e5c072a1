"""Gaussian elimination with no subtraction (Grassmann, Taksar and Heyman), inside an envelope.

A pivot is the sum of the rates that are left in its row, so every entry of the result has a small
relative error however stiff the chain is. The lower factor holds rates, and the upper one chances.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...model.progress import Progress
from ..loops import helper, loop, unsigned
from .envelope import Envelope, Indices
from .generator import Array, Generator, compressed
from .wide import Wide

Pattern = NDArray[np.uint32]

TASK = "eliminating states"
SAFE = 1e-150  # a ratio this small may have lost terms to underflow
WIDE_WORK = 100_000_000  # the most multiplications to repeat in wide arithmetic as a precaution
MOST_WIDE_WORK = 5_000_000_000  # and when floats have failed
NOTHING = -(2**60)  # the exponent of 0
_PLAIN_SECONDS = 2e-7  # for a multiplication, uncompiled


@dataclass(frozen=True, eq=False)
class Factors:
    envelope: Envelope
    lower: Array
    upper: Array
    pivots: Array

    @classmethod
    def of(cls, generator: Generator, envelope: Envelope, progress: Progress) -> "Factors":
        rows, leak = _ordered(generator, envelope)
        shape = envelope.lower, envelope.upper, envelope.hubs
        parts, row = _room(envelope, np.float64), np.zeros(generator.size + 1)
        run = _eliminate.suited(_PLAIN_SECONDS * (envelope.work + 4 * envelope.entries))
        for begin, end in envelope.batches(3e8):
            run(*rows, leak, *shape, *parts, row, begin, end)
            if end < generator.size:
                progress.advance(TASK, envelope.progress[end] / envelope.work)
        return cls(envelope, *parts)

    def occupation(self, start: Array) -> Array:
        """The mean time in each state before a leak."""
        envelope = self.envelope
        times = np.empty_like(start)
        _substitute(
            *(envelope.order, envelope.lower, envelope.upper, envelope.hubs),
            *(self.lower, self.upper, self.pivots, start[envelope.order], times),
        )
        return times


def eliminate_densely(generator: Generator) -> Wide | None:
    """As `eliminate`, for a small chain: numpy takes each step whole, so nothing is compiled."""
    rates, size = generator.rates.toarray(order="C"), generator.size
    pivots, weights = np.ones((2, size))
    for k in range(size - 1, 0, -1):
        row, (sources,) = rates[k, :k], rates[:k, k].nonzero()
        pivots[k] = pivot = row.sum()
        if not pivot > SAFE * generator.outflow[k]:
            return None
        rates[sources, :k] += rates[sources, k, None] * (row / pivot)
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(1, size):
            weights[k] = weights[:k] @ rates[:k, k] / pivots[k]
    return Wide.of(weights) if weights.min() > SAFE * weights.max() else None


def eliminate(generator: Generator, envelope: Envelope, progress: Progress) -> Wide | None:
    """A multiple of the stationary vector, or None if underflow puts it out of reach."""
    factors = Factors.of(generator, envelope, progress)
    if (factors.pivots > SAFE * generator.outflow[envelope.order])[:-1].all():
        unscaled = np.zeros(0, np.int64)
        weights = _weights(envelope, factors.lower, factors.pivots, unscaled, unscaled)
        in_range = weights.scaled(weights.mantissa > 0)[0].min() > SAFE
        if in_range or envelope.work > WIDE_WORK:
            return weights
    if envelope.work > MOST_WIDE_WORK:
        return None
    rows, _ = _ordered(generator, envelope)
    shape = envelope.lower, envelope.upper, envelope.hubs
    parts, powers = _room(envelope, np.float64), _room(envelope, np.int64)
    row = np.zeros(generator.size + 1), np.full(generator.size + 1, NOTHING)
    run = _eliminate_wide.suited(6 * _PLAIN_SECONDS * (envelope.work + 2 * envelope.entries))
    for begin, end in envelope.batches(1e7):
        run(*rows, *shape, *parts, *powers, *row, begin, end)
        if end < generator.size:
            progress.advance(TASK, envelope.progress[end] / envelope.work)
    return _weights(envelope, parts[0], parts[2], powers[0], powers[2])


def _ordered(
    generator: Generator, envelope: Envelope
) -> tuple[tuple[Pattern, Pattern, Array], Array]:
    order = envelope.order
    return compressed(generator.rates[:, order].tocsr()[order]), generator.leak[order]


def _room(envelope: Envelope, dtype: type) -> tuple[NDArray, NDArray, NDArray]:
    lower, upper, pivots = envelope.lower[-1], envelope.upper[-1], len(envelope.order)
    return np.zeros(lower, dtype), np.zeros(upper, dtype), np.zeros(pivots, dtype)


def _weights(
    envelope: Envelope, lower: Array, pivots: Array, lower_power: Indices, pivot_power: Indices
) -> Wide:
    found = Wide(np.zeros(len(pivots)), np.full(len(pivots), NOTHING))
    run = _unwind.suited(8 * _PLAIN_SECONDS * len(lower))
    run(envelope.lower, lower, pivots, lower_power, pivot_power, found.mantissa, found.exponent)
    return found[np.argsort(envelope.order)]


@helper
def _add_multiple(row: Array, at: int, factor: float, other: Array, begin: int, end: int) -> None:
    to, of = unsigned(at), unsigned(begin)  # which lets the loop be vectorised
    for j in range(unsigned(end - begin)):
        row[to + j] += factor * other[of + j]


@loop("the elimination of states")
def _eliminate(
    pointers: Pattern,
    targets: Pattern,
    rates: Array,
    leak: Array,
    lower_at: Indices,
    upper_at: Indices,
    hubs: int,
    lower: Array,
    upper: Array,
    pivots: Array,
    row: Array,
    begin: int,
    end: int,
) -> None:
    size = len(leak)
    band = size - hubs
    for i in range(begin, end):
        for arc in range(pointers[i], pointers[i + 1]):
            row[targets[arc]] += rates[arc]
        row[size] = leak[i]
        for k in range(i - (lower_at[i + 1] - lower_at[i]), i):
            rate = row[k]
            if rate != 0.0:
                row[k] = 0.0
                lower[lower_at[i + 1] - (i - k)] = rate
                border = upper_at[k + 1] - hubs - 1
                _add_multiple(row, k + 1, rate, upper, upper_at[k], border)
                for j in range(hubs + 1):
                    row[band + j] += rate * upper[border + j]
        row[i] = pivot = 0.0
        border = upper_at[i + 1] - hubs - 1
        for at in range(upper_at[i], upper_at[i + 1]):
            j = i + 1 + at - upper_at[i] if at < border else band + at - border
            upper[at], row[j] = row[j], 0.0
            pivot += upper[at]
        pivots[i] = pivot
        if pivot > 0.0:
            for at in range(upper_at[i], upper_at[i + 1]):
                upper[at] /= pivot


@loop("the elimination of states")
def _substitute(
    order: Indices,
    lower_at: Indices,
    upper_at: Indices,
    hubs: int,
    lower: Array,
    upper: Array,
    pivots: Array,
    flow: Array,
    times: Array,
) -> None:
    size = len(flow)
    for i in range(size):
        mass = flow[i]
        if mass > 1e-300:  # smaller numbers are slow, and soon have no digits
            border = upper_at[i + 1] - hubs - 1
            _add_multiple(flow, i + 1, mass, upper, upper_at[i], border)
            for j in range(hubs):
                flow[size - hubs + j] += mass * upper[border + j]
    for i in range(size - 1, -1, -1):
        times[order[i]] = 0.0
        if flow[i] > 1e-300:
            times[order[i]] = time = flow[i] * (1.0 / pivots[i])
            first = i - (lower_at[i + 1] - lower_at[i])
            _add_multiple(flow, first, time, lower, lower_at[i], lower_at[i + 1])


@helper
def _add(mantissas: Array, exponents: Indices, at: int, mantissa: float, exponent: int) -> None:
    if mantissa != 0.0:
        top = max(exponents[at], exponent)
        old = math.ldexp(mantissas[at], max(exponents[at] - top, -1000))
        mantissas[at], shift = math.frexp(old + math.ldexp(mantissa, max(exponent - top, -1000)))
        exponents[at] = top + shift


@loop("the elimination of states")
def _unwind(
    lower_at: Indices,
    lower: Array,
    pivots: Array,
    lower_power: Indices,
    pivot_power: Indices,
    mantissas: Array,
    exponents: Indices,
) -> None:
    """Back substitution from a weight of 1 on the last state. Plain factors have no powers."""
    last, wide = len(pivots) - 1, len(pivot_power) > 0
    mantissas[last], exponents[last] = 0.5, 1
    for i in range(last, -1, -1):
        if i < last:
            mantissas[i], shift = math.frexp(mantissas[i] / pivots[i])
            exponents[i] += shift - (pivot_power[i] if wide else 0)
        for at in range(lower_at[i], lower_at[i + 1]):
            rate, power = math.frexp(lower[at])
            power += exponents[i] + (lower_power[at] if wide else 0)
            _add(mantissas, exponents, i - (lower_at[i + 1] - at), mantissas[i] * rate, power)


@loop("the elimination of states")
def _eliminate_wide(
    pointers: Pattern,
    targets: Pattern,
    rates: Array,
    lower_at: Indices,
    upper_at: Indices,
    hubs: int,
    lower: Array,
    upper: Array,
    pivots: Array,
    lower_power: Indices,
    upper_power: Indices,
    pivot_power: Indices,
    row: Array,
    power: Indices,
    begin: int,
    end: int,
) -> None:
    """As _eliminate, for a closed chain, with an exponent beside every number."""
    size = len(pivots)
    band = size - hubs
    for i in range(begin, end):
        for arc in range(pointers[i], pointers[i + 1]):
            _add(row, power, targets[arc], rates[arc], 0)
        for k in range(i - (lower_at[i + 1] - lower_at[i]), i):
            if row[k] != 0.0:
                at = lower_at[i + 1] - (i - k)
                rate, scale = lower[at], lower_power[at] = row[k], power[k]
                row[k], power[k] = 0.0, NOTHING
                border = upper_at[k + 1] - hubs - 1
                for at in range(upper_at[k], upper_at[k + 1]):
                    j = k + 1 + at - upper_at[k] if at < border else band + at - border
                    _add(row, power, j, rate * upper[at], scale + upper_power[at])
        row[i], power[i], pivot_power[i] = 0.0, NOTHING, NOTHING
        border = upper_at[i + 1] - hubs - 1
        for at in range(upper_at[i], upper_at[i + 1]):
            j = i + 1 + at - upper_at[i] if at < border else band + at - border
            upper[at], upper_power[at], row[j], power[j] = row[j], power[j], 0.0, NOTHING
            _add(pivots, pivot_power, i, upper[at], upper_power[at])
        for at in range(upper_at[i], upper_at[i + 1]):
            if upper[at] != 0.0:
                upper[at] /= pivots[i]
                upper_power[at] -= pivot_power[i]
