"""Axes that suit the values: log for small probabilities, and "nines" for those near 1."""

import math
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator
from numpy.typing import ArrayLike, NDArray

from ..model.measures import PROBABILITIES

DURATIONS = ("mttf", "mut", "mdt", "uptime", "busy_time", "busy_period")
RATES = ("failure_frequency", "cost_rate")

SMALL = 0.01
NEAREST = 1e-15  # to 1; a float holds nothing much nearer

Scale = Literal["linear", "log", "nines"]


def family(measure: str) -> str:
    """The measure without its subject or time: `state` for `state[up]@10`."""
    return measure.partition("[")[0].partition("@")[0]


def unit_of(measure: str, time_unit: str) -> str:
    if time_unit and family(measure) in RATES:
        return f"per {time_unit}"
    return time_unit if family(measure) in DURATIONS else ""


def titled(measure: str, time_unit: str, time: float = math.nan) -> str:
    when = ", long run" if time == math.inf else f" at {time:g} {time_unit}".rstrip()
    unit = unit_of(measure, time_unit)
    return measure + f" ({unit})" * bool(unit) + when * (not math.isnan(time))


def finite(values: ArrayLike) -> NDArray[np.float64]:
    numbers = np.asarray(values, dtype=float).ravel()
    return numbers[np.isfinite(numbers)]


def choose_scale(measure: str, values: ArrayLike) -> Scale:
    numbers = finite(values)
    positive, short = numbers[numbers > 0], 1 - numbers[numbers < 1 - NEAREST]
    if not positive.size or numbers.min() < 0 or family(measure) == "busy_period_cdf":
        return "linear"
    if family(measure) not in PROBABILITIES:
        return "log" if np.quantile(positive, 0.3) < SMALL * positive.max() else "linear"
    if np.quantile(positive, 0.4) < SMALL:
        return "log"
    near_one = short.size and np.median(short) < SMALL and numbers.min() > 0.5
    return "nines" if near_one else "linear"


def to_nines(values: ArrayLike) -> NDArray[np.float64]:
    return -np.log10(np.maximum(1 - np.asarray(values, dtype=float), NEAREST / 10))


def from_nines(nines: ArrayLike) -> NDArray[np.float64]:
    return 1 - 10.0 ** -np.asarray(nines, dtype=float)


def number(value: float, digits: int = 4) -> str:
    """A short label. Near 1 the digits are those of the shortfall."""
    if 0 < 1 - value < 1e-6:
        return f"1 − {1 - value:.{min(digits, 2)}g}"
    if 0 < 1 - value < 0.1:
        digits += math.floor(-math.log10(1 - value)) - 1
    if 10**digits <= abs(value) < 1e7:
        return f"{value:.0f}"
    return "∞" if value == math.inf else f"{value:.{digits}g}"


def log_ticks(low: float, high: float) -> NDArray[np.float64]:
    """About five round numbers between the two, evenly spread on a log axis."""
    decades = math.log10(high) - math.log10(low)
    powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    if decades < 0.9:
        ticks = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high))
    elif decades < 2.4:
        ticks = np.outer(10.0**powers, (1, 2, 5)).ravel()
    else:
        ticks = 10.0 ** powers[powers % math.ceil(decades / 7) == 0]
    return ticks[(low <= ticks) & (ticks <= high)]


def set_scale(
    axes: Axes, which: Literal["x", "y"], scale: Scale, values: ArrayLike, least: float = 1.04
) -> None:
    """Scale an axis, after drawing. A log one spans these values, and lets the rest run off.

    `least` is the smallest ratio of its ends, so that it need not magnify a flat curve's noise.
    """
    if scale == "linear":
        return
    numbers = finite(values)
    sizes = numbers[numbers > 0] if scale == "log" else 1 - numbers[numbers < 1 - NEAREST]
    sizes = np.maximum(sizes, 1e-280)
    ratio = sizes.max() / sizes.min()
    margin = max(ratio**0.06, math.sqrt(least / ratio))
    low, high = sizes.min() / margin, sizes.max() * margin
    ticks, limits = log_ticks(low, high), (low, high)
    set_kind, axis = getattr(axes, f"set_{which}scale"), getattr(axes, f"{which}axis")
    if scale == "log":
        set_kind("log")
    else:
        ticks, limits = 1 - ticks, (1 - high, 1 - low)
        set_kind("function", functions=(to_nines, from_nines))
    axis.set_major_locator(FixedLocator(ticks.tolist()))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 5)))
    getattr(axes, f"set_{which}lim")(limits)
