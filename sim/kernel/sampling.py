"""Each law as compiled code sees it: draws, the hazard, the cumulative hazard and its inverse."""

import hashlib
import math
from dataclasses import dataclass, field

import numpy as np

from ...model import laws
from ...model.compiled import compiled
from ...model.laws import Array, Law
from .lanes import exponentiate
from .streams import STREAM, Stream, below, exponential, normal, uniform
from .structs import Image, Struct, Words, inner, pointer_to, root_of
from .tables import COLUMNS, FIRST_SLOPE, LAST_SLOPE, U, W, cubic, tabulate

EXPONENTIAL, WEIBULL, LOGNORMAL, GAMMA, UNIFORM, TRIANGULAR, DISCRETE, PHASES, TABULATED = range(9)

MOST_JUMPS = 50  # a phase-type time that takes more on average is drawn from its table
NOTHING = np.empty(0)

_cubic = inner(cubic)


@dataclass(eq=False)
class Time(Struct):
    """A law. Its table is read at w = (log(x - low) - log(high - x) - shift) / stretch."""

    family: int
    scale: float = 1.0
    shape: float = 1.0
    values: Array = field(default_factory=lambda: NOTHING)
    low: float = 0.0
    high: float = math.inf
    shift: float = 0.0
    stretch: float = 1.0
    table: Array = field(default_factory=lambda: NOTHING)
    onset: float = 0.0  # the hazard at `low`, where the table cannot be read


TIME = pointer_to(Time)


def encode_law(law: Law, *, hazard: bool = False) -> Time:
    """The law, ready for draws; with `hazard`, for the other functions too unless it has none."""
    tabled = law  # laws that differ only in place and spread share one table
    match law:
        case laws.Exponential(rate):
            return Time(EXPONENTIAL, 1 / rate)
        case laws.Weibull(shape, scale):
            return Time(WEIBULL, scale, shape, shift=math.log(scale), stretch=1 / shape)
        case laws.Discrete(values):
            return Time(DISCRETE, values=np.array(values, np.float64))
        case laws.Lognormal(mu, sigma):
            time, tabled = Time(LOGNORMAL, shift=mu, stretch=sigma), laws.Lognormal(0, 1)
        case laws.Gamma(shape, scale):
            time, tabled = Time(GAMMA, scale, shape, shift=math.log(scale)), laws.Gamma(shape, 1)
        case laws.Uniform(low, high):
            time, tabled = Time(UNIFORM, low=low, high=high), laws.Uniform(0, 1)
        case laws.Triangular(low, mode, high):
            time = Time(TRIANGULAR, shape=(mode - low) / (high - low), low=low, high=high)
            tabled = laws.Triangular(0, time.shape, 1)
        case laws.PhaseType() if _mean_jumps(law) <= max(MOST_JUMPS, 2 * len(law.alpha)):
            time = Time(PHASES, shape=len(law.alpha), values=_jumps(law))
        case _:
            low, high, _ = tabulate(law)
            time, hazard = Time(TABULATED, low=low, high=high), True
    if hazard:
        with np.errstate(all="ignore"):
            time.table, time.onset = tabulate(tabled).rows, float(law.hazard(time.low))
    return time


def _mean_jumps(law: laws.PhaseType) -> float:
    alpha, generator = law.phases()
    return float(alpha @ np.linalg.solve(generator, np.diag(generator)))


def _jumps(law: laws.PhaseType) -> Array:
    """A row for each phase and then the start: the mean stay, and the next phase's distribution."""
    alpha, generator = law.phases()
    moves = np.column_stack([generator - np.diag(np.diag(generator)), law.exits])
    totals = np.vstack([moves, np.append(alpha, 0.0)]).cumsum(axis=1)
    return np.column_stack([1 / totals[:, -1], totals[:, :-1] / totals[:, -1:]])


@inner
def _search(values: Array, first: int, step: int, count: int, target: float) -> int:
    """How many of the `count` rising values from `first` on, `step` apart, are below the target."""
    low = 0
    while count:
        half = count >> 1
        if values[first + (low + half) * step] < target:
            low, count = low + half + 1, count - half - 1
        else:
            count = half
    return low


@inner
def _read(table: Array, value: float, inverse: bool) -> tuple[float, float]:
    """u at w = value, or w at u = value; and the slope there."""
    given, wanted = (U, W) if inverse else (W, U)
    row = COLUMNS * _search(table, COLUMNS + given, COLUMNS, len(table) // COLUMNS - 2, value)
    run = table[row + COLUMNS + given] - table[row + given]
    rise = table[row + COLUMNS + wanted] - table[row + wanted]
    t = (value - table[row + given]) / run
    if not 0 <= t <= 1:
        return table[row + wanted] + t * rise, rise / run
    first, last = table[row + FIRST_SLOPE], table[row + LAST_SLOPE]
    if inverse:
        first, last = 1 / first, 1 / last
    slope = 1 + (first - 1) * (1 - t) * (1 - 3 * t) + (last - 1) * t * (3 * t - 2)
    return table[row + wanted] + rise * _cubic(t, first, last), slope * rise / run


@inner
def hazards(time: Time, age: float) -> tuple[float, float]:
    """The hazard and the cumulative hazard at an age."""
    if time.family <= WEIBULL:
        power = (age / time.scale) ** (time.shape - 1)
        return time.shape / time.scale * power, (age / time.scale) ** time.shape
    if age < time.low:
        return 0.0, 0.0
    if age >= time.high:
        return np.inf, np.inf
    past = age - time.low
    if past == 0:
        return time.onset, 0.0
    left = time.high - age
    w = math.log(past / left if left < np.inf else past)
    u, slope = _read(time.table, (w - time.shift) / time.stretch, False)
    level = math.exp(u)
    return level * slope / time.stretch * (1 / past + 1 / left), level


@inner
def age_at(time: Time, level: float) -> float:
    """The age at which the cumulative hazard reaches a level."""
    if time.family <= WEIBULL:
        return time.scale * level**time.stretch
    w = time.shift + time.stretch * _read(time.table, math.log(level), True)[0]
    if time.high < np.inf:
        return time.low + (time.high - time.low) / (1 + math.exp(-w))
    return time.low + math.exp(w)


@inner
def _gamma(stream: Stream, shape: float) -> float:
    """Marsaglia and Tsang's method."""
    shrink = 1.0
    if shape < 1:
        shrink, shape = uniform(stream) ** (1 / shape), shape + 1
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        z, u = normal(stream), uniform(stream)
        v = (1 + c * z) * (1 + c * z) * (1 + c * z)
        if v > 0 and (
            u < 1 - 0.0331 * z * z * z * z or math.log(u) < z * z / 2 + d * (1 - v + math.log(v))
        ):
            return shrink * d * v


@inner
def _walk(stream: Stream, jumps: Array, phases: int) -> float:
    total, phase = 0.0, phases
    while True:
        phase = _search(jumps, phase * (phases + 1) + 1, 1, phases, uniform(stream))
        if phase == phases:
            return total
        total += jumps[phase * (phases + 1)] * exponential(stream)


@inner
def _draw_other(time: Time, stream: Stream) -> float:
    if time.family == DISCRETE:
        return time.values[below(stream, len(time.values))]
    if time.family == GAMMA:
        return time.scale * _gamma(stream, time.shape)
    if time.family == PHASES:
        return _walk(stream, time.values, int(time.shape))
    if time.family == TABULATED:
        return age_at(time, exponential(stream))
    u = uniform(stream)
    if time.family == TRIANGULAR:
        peak = time.shape
        u = math.sqrt(u * peak) if u < peak else 1 - math.sqrt((1 - u) * (1 - peak))
    return time.low + (time.high - time.low) * u


@inner
def draw(time: Time, stream: Stream) -> float:
    if time.family == LOGNORMAL:
        return math.exp(time.shift + time.stretch * normal(stream))
    if time.family > WEIBULL:
        return _draw_other(time, stream)
    level = exponential(stream)
    return time.scale * (level**time.stretch if time.family == WEIBULL else level)


@inner
def restock(time: Time, stream: Stream, stock: list[float]) -> None:
    """Fill the stock with draws of a Weibull or lognormal time, for little more than one costs."""
    weibull = time.family == WEIBULL
    for lane in range(len(stock)):
        stock[lane] = exponential(stream) if weibull else normal(stream)
    exponentiate(stock, weibull, time.shift, time.stretch)


@compiled(sources=["structs.py", "streams.py", "tables.py"])
def _fill(law: Words, state: Words, out: Array) -> None:
    time, source = root_of(TIME, law), root_of(STREAM, state)
    for index in range(len(out)):
        out[index] = draw(time, source)


def stream(seed: int, *counters: int) -> Words:
    """The state of a stream that is independent of that of any other seed or counters."""
    text = repr([int(number) for number in (seed, *counters)]).encode()
    return np.frombuffer(hashlib.blake2b(text, digest_size=32).digest(), "<u8").astype(np.uint64)


class Sampler:
    """Draws of one law, for Python code."""

    def __init__(self, law: Law) -> None:
        self._law = law
        self._words = Image(encode_law(law)).load()

    def __reduce__(self) -> tuple[type["Sampler"], tuple[Law]]:
        return Sampler, (self._law,)  # the words hold addresses, which a copy must not share

    def fill(self, state: Words, out: Array) -> None:
        """Fill an array of floats with draws, and advance the state that `stream` gave."""
        _fill(self._words, state, out)
