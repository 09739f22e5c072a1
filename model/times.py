"""Times as a model gives them. Each resolves to a Law, or to None if it never ends."""

import math
from collections.abc import Mapping
from functools import cached_property, reduce
from operator import or_
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, WrapValidator, model_validator

from . import laws
from .errors import suggest
from .expressions import LARGEST
from .fields import (
    ABSENT,
    ARITHMETIC,
    Chance,
    Listed,
    Mistake,
    NotNegative,
    Number,
    Part,
    Positive,
    whole,
    word,
)
from .laws import Law


class Distribution(Part):
    def resolve(self) -> Law | None:
        raise NotImplementedError

    @cached_property
    def law(self) -> Law | None:
        return self.resolve()

    @model_validator(mode="after")
    def _has_a_mean(self) -> Self:
        try:
            with np.errstate(all="ignore"):
                mean = self.law.mean if self.law else 0.0
        except (OverflowError, np.linalg.LinAlgError):
            mean = math.inf
        zero = self.law is None or isinstance(self.law, laws.Discrete)
        if not (0 if zero else 1 / LARGEST) <= mean <= LARGEST:
            raise ValueError(f"its mean is {mean:g}, and must be from 1e-100 to {LARGEST:g}.")
        return self


class Exponential(Distribution):
    """A constant hazard. A rate of 0 means never."""

    dist: Literal["exponential"] = "exponential"
    rate: NotNegative | None = None
    mean: Positive | None = None

    def resolve(self) -> Law | None:
        self.need_one("rate", "mean")
        rate = 1 / self.mean if self.mean else self.rate
        return laws.Exponential(rate) if rate else None


class Erlang(Distribution):
    """Exponential stages in a row. `rate` is that of one stage, `mean` that of the whole."""

    dist: Literal["erlang"] = "erlang"
    stages: Annotated[int, BeforeValidator(whole(1, laws.MOST_STAGES)), ARITHMETIC]
    rate: NotNegative | None = None
    mean: Positive | None = None

    def resolve(self) -> Law | None:
        self.need_one("rate", "mean")
        rate = self.stages / self.mean if self.mean else self.rate
        if not rate:
            return None
        return laws.Erlang(self.stages, 1 / rate) if self.stages > 1 else laws.Exponential(rate)


def _normalised(part: Part, name: str) -> tuple[float, ...]:
    chances = getattr(part, name)
    total = math.fsum(chances)
    if len(chances) > laws.MOST_STAGES:
        part.refuse(name, f"this has more than the limit of {laws.MOST_STAGES} phases.")
    if abs(total - 1) > 1e-9:
        part.refuse(name, f'these sum to {total:.10g}, not 1. A third can be written "1/3".')
    return tuple(chance / total for chance in chances)


def _phase_type(alpha: tuple[float, ...], generator: tuple[tuple[float, ...], ...]) -> Law:
    if len(alpha) == 1:
        return laws.Exponential(-generator[0][0])
    return laws.PhaseType(alpha, generator)


class Hyperexponential(Distribution):
    """One of several exponential times, picked by chance."""

    dist: Literal["hyperexponential"] = "hyperexponential"
    probabilities: Listed[Chance]
    rates: Listed[Positive]

    def resolve(self) -> Law:
        alpha = _normalised(self, "probabilities")
        if len(self.rates) != len(alpha):
            self.refuse("rates", f"give one rate for each of the {len(alpha)} probabilities.")
        return _phase_type(alpha, tuple(map(tuple, np.diag(np.negative(self.rates)).tolist())))


class PhaseType(Distribution):
    """The time until a Markov chain, started from `alpha`, leaves the phases of `generator`."""

    dist: Literal["phase_type"] = "phase_type"
    alpha: Listed[Chance]
    generator: Listed[Listed[Number]]

    def resolve(self) -> Law:
        alpha = _normalised(self, "alpha")
        size = len(alpha)
        if {len(self.generator), *map(len, self.generator)} != {size}:
            self.refuse("generator", f"this must be {size} by {size}, as alpha has {size} entries.")
        for i, row in enumerate(self.generator):
            if row[i] >= 0 or any(rate < 0 for j, rate in enumerate(row) if j != i):
                problem = "a row must be negative on the diagonal and 0 or more off it."
                raise Mistake(("generator", i), row, problem)
            if math.fsum(row) > 1e-14 * -row[i]:
                problem = f"this row sums to {math.fsum(row):g}, and must sum to 0 or less."
                raise Mistake(("generator", i), row, problem)
        moves, ending = (
            np.array(self.generator) > 0,
            laws.PhaseType(alpha, self.generator).exits > 0,
        )
        while (more := moves[:, ending].any(axis=1) & ~ending).any():
            ending |= more
        if not ending.all():
            problem = f"from row {ending.argmin()} the time never ends. Make a row sum below 0."
            self.refuse("generator", problem)
        return _phase_type(alpha, self.generator)


class _Shaped(Distribution):
    shape: Positive
    scale: Positive | None = None
    mean: Positive | None = None

    def _scale(self, family: type[laws.Weibull | laws.Gamma]) -> float:
        self.need_one("scale", "mean")
        return self.mean / family(self.shape, 1.0).mean if self.mean else self.scale or 0.0


class Weibull(_Shaped):
    """Survival exp(-(x / scale)^shape)."""

    dist: Literal["weibull"] = "weibull"

    def resolve(self) -> Law:
        scale = self._scale(laws.Weibull)
        return laws.Exponential(1 / scale) if self.shape == 1 else laws.Weibull(self.shape, scale)


class Gamma(_Shaped):
    """Mean shape * scale."""

    dist: Literal["gamma"] = "gamma"

    def resolve(self) -> Law:
        scale = self._scale(laws.Gamma)
        return laws.Exponential(1 / scale) if self.shape == 1 else laws.Gamma(self.shape, scale)


class Lognormal(Distribution):
    """`mu` and `sigma` are those of the logarithm; `mean` and `sd` those of the time itself."""

    dist: Literal["lognormal"] = "lognormal"
    mu: Number | None = None
    sigma: Positive | None = None
    mean: Positive | None = None
    sd: Positive | None = None

    def resolve(self) -> Law:
        if self.mu is not None and self.sigma and not self.given("mean", "sd"):
            return laws.Lognormal(self.mu, self.sigma)
        if self.mean and self.sd and not self.given("mu", "sigma"):
            spread = math.log1p((self.sd / self.mean) ** 2)
            return laws.Lognormal(math.log(self.mean) - spread / 2, math.sqrt(spread))
        raise ValueError("give either mu and sigma, or mean and sd.")


class Fixed(Distribution):
    """Always the same length."""

    dist: Literal["fixed"] = "fixed"
    value: NotNegative

    def resolve(self) -> Law:
        return laws.Discrete((self.value,))


class Empirical(Distribution):
    """One of the values, each as likely."""

    dist: Literal["empirical"] = "empirical"
    values: Listed[NotNegative]

    def resolve(self) -> Law:
        return laws.Discrete(tuple(sorted(self.values)))


class _Bounded(Distribution):
    low: NotNegative
    high: Positive

    def _check_bounds(self) -> None:
        if self.high <= self.low:
            self.refuse("high", f'this must be above low = {self.low:g}, or use dist = "fixed".')


class Uniform(_Bounded):
    """Any length from `low` to `high`."""

    dist: Literal["uniform"] = "uniform"

    def resolve(self) -> Law:
        self._check_bounds()
        return laws.Uniform(self.low, self.high)


class Triangular(_Bounded):
    """From `low` to `high`, most likely `mode`."""

    dist: Literal["triangular"] = "triangular"
    mode: NotNegative

    def resolve(self) -> Law:
        self._check_bounds()
        if not self.low <= self.mode <= self.high:
            self.refuse("mode", f"this must be from low = {self.low:g} to high = {self.high:g}.")
        return laws.Triangular(self.low, self.mode, self.high)


class GumbelHougaard(Distribution):
    """Hazard exp((x^theta + ln(phi)^theta)^(1/theta)) at age x; constant if `x` is given."""

    dist: Literal["gumbel_hougaard"] = "gumbel_hougaard"
    theta: Positive
    phi: Positive
    x: NotNegative | None = None

    def resolve(self) -> Law:
        if self.phi < 1 and self.theta != 1:
            self.refuse("phi", "this must be 1 or more unless theta = 1, as ln(phi) is negative.")
        law = laws.GumbelHougaard(self.theta, self.phi)
        return law if self.x is None else laws.Exponential(float(law.hazard(self.x)))


class Scipy(Distribution):
    """A frozen scipy.stats distribution, which a model wraps in this by itself."""

    dist: Literal["scipy"] = "scipy"
    frozen: Any

    def resolve(self) -> Law:
        frozen = self.frozen
        if not is_frozen(frozen) or not hasattr(frozen.dist, "pdf"):
            raise ValueError("a scipy distribution must be frozen and continuous.")
        if np.ndim(frozen.support()[0]) or not frozen.support()[0] >= 0:
            raise ValueError("a scipy distribution must have valid parameters and no time below 0.")
        keys = frozen_keys(frozen)
        shape, start, scale = next(iter(keys.values())), keys["loc"], keys["scale"]
        # The native families are sampled faster, and some are solved exactly.
        match frozen.dist.name:
            case "uniform":
                return laws.Uniform(start, start + scale)
            case "triang":
                return laws.Triangular(start, start + shape * scale, start + scale)
            case "expon" if start == 0:
                return laws.Exponential(1 / scale)
            case "weibull_min" if start == 0:
                return Weibull(shape=shape, scale=scale).resolve()
            case "gamma" | "erlang" if start == 0:
                return Gamma(shape=shape, scale=scale).resolve()
            case "lognorm" if start == 0:
                return laws.Lognormal(math.log(scale), shape)
        return laws.Scipy(frozen)


def frozen_keys(frozen: Any) -> dict[str, float]:
    """The parameters of a frozen scipy distribution by name: its shapes, loc and scale."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    return {name: float(given[name]) for name in names}


FAMILIES: dict[str, type[Distribution]] = {
    family.model_fields["dist"].default: family
    for family in (
        *(Exponential, Erlang, Hyperexponential, PhaseType, Weibull, Gamma, Lognormal),
        *(Fixed, Uniform, Triangular, Empirical, GumbelHougaard),
    )
}
NEVER = Exponential.model_construct(rate=0.0)


def is_frozen(value: object) -> bool:
    return hasattr(value, "kwds") and hasattr(value, "dist")


def to_time(value: object) -> Distribution:
    """Picks the family by hand: a union would report a mistake once for each of them."""
    if isinstance(value, Distribution):
        return value
    if is_frozen(value):
        return Scipy.model_validate({"frozen": value})
    if isinstance(value, str) and word(value) == "never":
        return NEVER
    if hasattr(value, "cdf"):
        raise ValueError("a scipy distribution must be frozen, as stats.gamma(2, scale=5) is.")
    if not isinstance(value, Mapping):
        raise ValueError("a time must be a table, such as { mean = 10 } or { rate = 0.1 }.")
    keys = {word(key): key for key in value}
    key = keys.get("dist", "dist")
    name = word(value.get(key, "exponential")).replace("log_normal", "lognormal")
    if name not in FAMILIES and not (name == "scipy" and "frozen" in value):
        raise Mistake(key, value[key], f"this is not a family. {suggest(name, FAMILIES)}")
    if key not in value and (shaped := {"shape", "stages", "sigma", "sd", "value"} & set(keys)):
        problem = f"this key is missing, and {shaped.pop()} needs it. {suggest('', FAMILIES)}"
        raise Mistake("dist", ABSENT, problem)
    return FAMILIES.get(name, Scipy).model_validate({**value, key: name})


_WRITTEN = reduce(or_, FAMILIES.values()) | Literal["never"]
Time = Annotated[
    Distribution, WrapValidator(lambda value, _: to_time(value), json_schema_input_type=_WRITTEN)
]
