"""What happens while one general clock keeps its age: the subordinated chain, over that age."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import shortest_path

from ...model.errors import SolverError
from ...model.laws import Array
from ..chain import Mask
from .budget import CALL, EXPONENTIAL, MULTIPLY, TOUCH, Budget, BudgetError
from .matrices import Matrices, Semigroup, divided, product_cost, sojourns
from .panels import Complex
from .process import Indices
from .race import Race, Rule
from .sparse import sparse_means
from .spread import MOST_VALUES, Spread, Table

_FADED = 28.0  # the damping, as an exponent, beyond which ages no longer count
_RADIANS = 8.0  # the most that a panel may span where the oscillation is left to Gauss's rule
_MOST_DENSE = 300  # states, beyond which the long run is tried with sparse matrices
_FEWEST_STEPPED = 50
_FINEST = 16
_TRACE = 1e-200


@dataclass(frozen=True, eq=False)
class _Ageing:
    """The states in which the clock runs, per unit of age, for each s of a batch."""

    rates: Matrices
    leak: Matrices
    start: Matrices

    def __getitem__(self, chosen: slice | list[int]) -> "_Ageing":
        return _Ageing(self.rates[chosen], self.leak[chosen], self.start[chosen])

    @property
    def outflow(self) -> Matrices:
        """Minus the generator."""
        return np.eye(self.leak.shape[1]) * (self.rates.sum(-1) + self.leak)[..., None] - self.rates


@dataclass(frozen=True, eq=False)
class _Basis:
    """A rule and the chances at its nodes, which serve for every s within these bounds."""

    horizon: float
    damping: float
    frequency: float
    rule: Rule
    table: Table


class Block:
    """States that pass a clock's age among them. An epoch begins in one of the `entries`."""

    def __init__(
        self,
        race: Race,
        keeps: csr_array,
        leak: Array,
        speed: Array,
        counted: Mask,
        entries: Indices,
        budget: Budget,
    ) -> None:
        self.race, self.leak, self.speed, self.entries = race, leak, speed, entries
        self._sparse, self._counted, self._budget = keeps, counted, budget
        self._moving, self._paused = np.flatnonzero(speed), np.flatnonzero(speed == 0)
        self.speeds = np.unique(speed[self._moving])
        self._steady = len(self.speeds) == 1 and not len(self._paused) and counted.all()
        self._rate = float(((keeps.sum(axis=1) + leak)[self._moving] / speed[self._moving]).max())
        self._fineness = 1
        self._horizon = math.inf  # of the transforms in hand
        self._basis: _Basis | None = None

    @cached_property
    def keeps(self) -> Array:
        self._budget.check(40 * MULTIPLY * len(self.leak) ** 3)
        return self._sparse.toarray()

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        """Each place in `entries` with each state that it can lead to."""
        if len(self.entries) * len(self.leak) > MOST_VALUES:
            raise BudgetError
        steps = shortest_path(self._sparse, "D", unweighted=True, indices=self.entries)
        entry, state = np.nonzero(np.isfinite(steps))
        return entry, state

    def at(self, s: Complex, latest: float) -> Complex:
        """The transforms of an epoch, by s, part and pair. The s share their real part.

        There is a part for the wins of each law of the race, and last one for the time spent.
        The epoch is followed up to the time `latest` at least, however strong the damping.
        """
        race, self._horizon = self.race, max(_FADED / float(s.real[0]), latest)
        high = (np.abs(s) * race.scale >= self.speeds[-1]) & race.discrete & self._counted.all()
        if self._steady and len(self.leak) > 4 * len(race.atoms):
            return self._refined(self._separately, s)
        parts = np.empty((len(s), len(race.laws) + 1, len(self.pairs[0])), np.complex128)
        if high.any():
            parts[high] = self._solve(s[high], True)[..., *self.pairs]
        if not high.all() and self._steady:
            parts[~high] = self._refined(self._separately, s[~high])
        elif not high.all():
            parts[~high] = self._solve(s[~high], False)[..., *self.pairs]
        return parts

    def means(self) -> csr_array:
        """The parts for s = 0, as entries by parts and states."""
        size = len(self.leak)
        if size > _MOST_DENSE:
            chain = self._sparse, self.leak, self.speed, self.entries
            return sparse_means(*chain, *self._weighted_ages(np.zeros(1)), self._budget)
        parts = self._stepped_means() if self._steady and size > _FEWEST_STEPPED else None
        if parts is None:
            parts = np.maximum(self._solve(np.zeros(1), False)[0], 0)
        if size > 1 and not self.race.instant:
            # What is possible must not underflow to 0, or a rare failure would seem impossible.
            possible = np.zeros(parts.shape[1:], bool)
            possible[self.pairs] = True
            parts[-1] = np.maximum(parts[-1], _TRACE * possible)
            parts[:-1] = np.maximum(parts[:-1], _TRACE * possible * (self.speed > 0))
        return csr_array(np.hstack(list(parts)))

    def _stepped_means(self) -> Array | None:
        ages, weights = self._weighted_ages(np.zeros(1))
        if not (table := self._steadily.stepped(ages)):
            return None
        parts = np.zeros((len(weights), len(self.entries), len(self.leak)))
        parts[:, *self.pairs] = table.weigh(weights)
        parts[-1] /= self.speeds[0]
        return parts if self._conserves(parts[:, *self.pairs], 0.0) else None

    def _solve(self, s: Matrices, atoms_only: bool) -> Matrices:
        """The parts by s, part, entry and state, from dense matrices."""
        moving, paused, keeps = self._moving, self._paused, self.keeps
        leaks = self.leak + s[:, None] * self._counted
        size = len(self.leak)
        self._budget.spend(len(s) * size**2 * 8 * TOUCH + 10 * CALL)
        start = np.eye(size)[self.entries]
        rates = np.broadcast_to(keeps[np.ix_(moving, moving)], (len(s), len(moving), len(moving)))
        leak = leaks[:, moving]
        first = np.broadcast_to(start[:, moving], (len(s), len(start), len(moving)))
        if len(paused):
            # A pause takes time but no age, so it is folded into the moves between running states.
            self._budget.spend(len(s) * size**3 * 2 * product_cost(s) + len(paused) * 3 * CALL)
            into, back = keeps[np.ix_(moving, paused)], keeps[np.ix_(paused, moving)]
            lost = leaks[:, paused]
            stay = sojourns(
                keeps[None, paused][..., paused] + 0 * lost[..., None], lost + back.sum(1)
            )
            rates = (rates + into @ stay @ back) * (1 - np.eye(len(moving)))
            leak = leak + (into @ stay @ lost[..., None])[..., 0]
            first = first + start[:, paused] @ stay @ back
        speed = self.speed[moving]
        ageing = _Ageing(rates / speed[:, None], leak / speed, first)
        if atoms_only:
            found = self._from_atoms(s, ageing)
        else:
            found = self._refined(partial(self._together, ageing), s)
        found[:, -1] /= speed
        if not len(paused):
            return found
        parts = np.zeros((*found.shape[:-1], size), found.dtype)
        parts[..., moving] = found
        parts[:, -1][..., paused] = (start[:, paused] + found[:, -1] @ into) @ stay
        return parts

    def _from_atoms(self, s: Complex, ageing: _Ageing) -> Complex:
        """The time spent follows from the wins by a subtraction, which a large s makes safe."""
        race = self.race
        if self._steady:
            wins = np.zeros((len(s), len(race.laws), *ageing.start.shape[1:]), np.complex128)
            wins[..., *self.pairs] = self._atom_wins(s / self.speeds[0])
        else:
            wins = self._mix(ageing, race.atoms, race.chances)
        size = len(self._moving)
        self._budget.spend(len(s) * size**2 * (size * 10 * MULTIPLY + 20 * TOUCH))
        rest = ageing.start - wins.sum(axis=1)
        spent = divided(rest, ageing.outflow)
        return np.concatenate([wins, spent[:, None]], axis=1)

    def _refined(self, rule: Callable[[Matrices], tuple[Matrices, bool]], s: Matrices) -> Matrices:
        """Quadrature over the age, refined until what enters the states equals what leaves."""
        while True:
            parts, balanced = rule(s)
            if balanced:
                return parts
            if self._fineness == _FINEST:
                raise SolverError("the integral over a general clock's age did not converge")
            self._fineness, self._basis = 2 * self._fineness, None

    def _together(self, ageing: _Ageing, s: Matrices) -> tuple[Matrices, bool]:
        parts = self._mix(ageing, *self._weighted_ages(s))
        ends, outflow = parts[[0, -1]], ageing[[0, -1]].outflow
        gap = ends[:, :-1].sum(axis=1) + ends[:, -1] @ outflow - ageing.start[[0, -1]]
        return parts, _balanced(gap, np.abs(ends[:, -1]) @ np.abs(outflow))

    def _rule(self, horizon: float, damping: float, frequency: float, oscillating: bool) -> Rule:
        """A rule for times from 1 / damping up to the horizon, and for |s| up to the frequency."""
        oldest = horizon * self.speeds[-1] if self._counted.all() else math.inf
        last, size = min(oldest, self.race.end), len(self._moving)
        quick = max(self._rate, damping / self.speeds[0]) * self._fineness
        # A path through n states can make a peak whose width is 1 / sqrt(n) of its age, and its
        # chance can rise as the nth power of the age. Interpolation must follow that rise.
        step = min(math.log(2), 3 / math.sqrt(size), 7 / min(size, 40) if damping else 1)
        extra = [np.zeros(0)]
        if quick * last > 1:
            lowest = -math.ceil(math.log2(quick))
            octaves = np.arange(lowest, math.log2(last), step / math.log(2) / self._fineness)
            extra.append(2.0 ** octaves.round(12))
        for speed in self.speeds if oscillating else ():
            reach, width = min(last, horizon * speed), _RADIANS * speed / frequency
            self._budget.spend(reach / width * CALL)
            extra.append(np.arange(0, reach + width, width / self._fineness))
        rate = self._rate + frequency / self.speeds[0]
        rule = self.race.rule(rate, oldest, np.concatenate(extra))
        self._budget.spend(rule.values.size * EXPONENTIAL + 20 * CALL)
        return rule

    def _weighted_ages(self, s: Matrices) -> tuple[Array, Array]:
        race, horizon = self.race, self._horizon if s[0] else math.inf
        rule = self._rule(horizon, 0.0, float(np.abs(s).max()), oscillating=bool(s[0]))
        weights = (rule.values * rule.panels.weights).reshape(len(rule.values), -1)
        ages = np.concatenate([rule.panels.nodes.ravel(), race.atoms])
        return ages, np.hstack([weights, np.pad(race.chances, ((0, 1), (0, 0)))])

    def _mix(self, ageing: _Ageing, ages: Array, weights: Array) -> Matrices:
        batch, rows, size = ageing.start.shape
        cells = min(len(ages), 1 + float(np.abs(ageing.outflow).max() * ages.max()))
        step = max(int(MOST_VALUES / 8 / ((cells * len(weights) + 60) * (size + 1) * size)), 1)
        sums = []
        for low in range(0, batch, step):
            some = ageing[low : low + step]
            group = Semigroup(some.rates, some.leak, some.start, float(ages.max()), self._budget)
            sums.append(group.mix(ages, weights))
        return np.concatenate(sums).reshape(batch, len(weights), rows, size)

    def _spread(self, speed: float) -> Spread:
        """The chain up to its first change of speed."""
        same = self.speed == speed
        keeps = (self._sparse @ diags_array(same / speed)).tocsr()
        leak = (self.leak + self._sparse @ ~same) / speed
        return Spread(keeps, leak, self.entries, self.pairs, self._budget)

    @cached_property
    def _steadily(self) -> Spread:
        return self._spread(self.speeds[0])

    @cached_property
    def _at_atoms(self) -> Table:
        return self._steadily.at(self.race.atoms)

    def at_atoms(self, speed: float) -> Array:
        """By atom and pair, for entries of this speed, the chance of the state at this speed."""
        return (
            self._at_atoms if self._steady else self._spread(speed).at(self.race.atoms)
        ).values()

    def _atom_wins(self, s: Complex) -> Complex:
        self._budget.spend(len(s) * self.race.chances.size * EXPONENTIAL)
        return self._at_atoms.weigh(np.exp(-s[:, None, None] * self.race.atoms) * self.race.chances)

    def _basis_for(self, damping: float, frequency: float) -> _Basis:
        old, horizon = self._basis, self._horizon
        if old and horizon <= old.horizon and damping <= old.damping and frequency <= old.frequency:
            return old
        margin = 64 if len(self.leak) < 24 else 2  # a small block's cost lies in starting afresh
        bounds = horizon * margin, damping * margin, frequency * 1024
        rule = self._rule(*bounds, oscillating=False)
        table = self._steadily.at(rule.panels.nodes.ravel())
        self._basis = _Basis(*bounds, rule, table)
        return self._basis

    def _separately(self, s: Complex) -> tuple[Complex, bool]:
        """At one speed s only discounts the chain, which is then solved once for all s."""
        basis, speed = self._basis_for(float(s.real[0]), float(np.abs(s).max())), self.speeds[0]
        rule, s = basis.rule, s / speed
        self._budget.spend(len(s) * rule.values[0].size * EXPONENTIAL + 10 * CALL)
        step, pieces = max(MOST_VALUES // 60 // rule.values.size, 1), []
        for low in range(0, len(s), step):
            weights = rule.panels.transform_weights(s[low : low + step])[:, None] * rule.values
            pieces.append(basis.table.weigh(weights.reshape(*weights.shape[:2], -1)))
        parts = np.concatenate(pieces)
        if len(self.race.atoms):
            parts[:, :-1] += self._atom_wins(s)
        parts[:, -1] /= speed
        return parts, self._conserves(parts[-1], s[-1])

    def _conserves(self, parts: Matrices, discount: complex) -> bool:
        """Whether the parts, by pair, balance in a steady chain with this discount per age."""
        spread, aged = self._steadily, parts[-1] * self.speeds[0]
        inflows, exits = spread.flows
        out = aged * (exits + discount)
        gap = parts[:-1].sum(axis=0) + out - inflows @ aged - spread.start
        return _balanced(gap, np.abs(out) + inflows @ np.abs(aged))


def _balanced(gap: Matrices, flows: Array) -> bool:
    return bool(np.all(np.abs(gap) <= 1e-10 * (1 + flows)))
