"""What happens while one general clock keeps its age: the subordinated chain, over that age."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from ...model.errors import SolverError
from ...model.laws import Array
from .budget import CALL, EXPONENTIAL, MULTIPLY, TOUCH, Budget
from .matrices import Matrices, Semigroup, product_cost, sojourns
from .panels import Complex
from .process import Indices
from .race import Race, Rule
from .sparse import sparse_means

_FADED = 42.0  # the damping, as an exponent, beyond which ages no longer count
_RADIANS = 8.0  # the most that a panel may span where the oscillation is left to Gauss's rule
_MOST_VALUES = 20_000_000  # in one array
_MOST_DENSE = 300  # states, beyond which the long run is tried with sparse matrices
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


class Block:
    """States that pass a clock's age among them. An epoch begins in one of the `entries`."""

    def __init__(
        self,
        race: Race,
        keeps: csr_array,
        leak: Array,
        speed: Array,
        entries: Indices,
        budget: Budget,
    ) -> None:
        self.race, self.leak, self.speed, self.entries = race, leak, speed, entries
        self._sparse, self._budget = keeps, budget
        self._moving, self._paused = np.flatnonzero(speed), np.flatnonzero(speed == 0)
        self.speeds = np.unique(speed[self._moving])
        self._steady = len(self.speeds) == 1 and not len(self._paused)
        self._rate = float(((keeps.sum(axis=1) + leak)[self._moving] / speed[self._moving]).max())
        self._fineness = 1
        self._basis: tuple[tuple[float, ...], Rule, Array] | None = None

    @cached_property
    def keeps(self) -> Array:
        self._budget.check(40 * MULTIPLY * len(self.leak) ** 3)
        return self._sparse.toarray()

    def at(self, s: Complex) -> Complex:
        """The transforms of an epoch, by s, part, entry and state. The s share their real part.

        There is a part for the wins of each law of the race, and last one for the time spent.
        """
        high = (np.abs(s) * self.race.scale >= self.speeds[-1]) & self.race.discrete
        shape = len(s), len(self.race.laws) + 1, len(self.entries), len(self.leak)
        parts = np.empty(shape, np.complex128)
        for chosen, atoms_only in ((high, True), (~high, False)):
            if chosen.any():
                parts[chosen] = self._solve(s[chosen], atoms_only)
        return parts

    def means(self) -> csr_array:
        """The parts of `at` for s = 0, as entries by parts and states."""
        if len(self.leak) > _MOST_DENSE:
            ages, weights = self._weighted_ages(np.zeros(1))
            chain = self._sparse, self.leak, self.speed, self.entries
            return sparse_means(*chain, ages, weights, self._budget)
        parts = np.maximum(self._solve(np.zeros(1), False)[0], 0)
        if len(self.leak) > 1 and not self.race.instant:
            # What is possible must not underflow to 0, or a rare failure would seem impossible.
            possible = np.isfinite(shortest_path(self._sparse, indices=self.entries))
            parts[-1] = np.maximum(parts[-1], _TRACE * possible)
            parts[:-1] = np.maximum(parts[:-1], _TRACE * possible * (self.speed > 0))
        return csr_array(np.hstack(list(parts)))

    def _solve(self, s: Matrices, atoms_only: bool) -> Matrices:
        moving, paused, keeps = self._moving, self._paused, self.keeps
        size = len(self.leak)
        self._budget.spend(len(s) * size**2 * 8 * TOUCH + 10 * CALL)
        start = np.eye(size)[self.entries]
        rates = np.broadcast_to(keeps[np.ix_(moving, moving)], (len(s), len(moving), len(moving)))
        leak = self.leak[moving] + s[:, None]
        first = np.broadcast_to(start[:, moving], (len(s), len(start), len(moving)))
        if len(paused):
            # A pause takes time but no age, so it is folded into the moves between running states.
            self._budget.spend(len(s) * size**3 * 2 * product_cost(s) + len(paused) * 3 * CALL)
            into, back = keeps[np.ix_(moving, paused)], keeps[np.ix_(paused, moving)]
            lost = self.leak[paused] + s[:, None]
            stay = sojourns(
                keeps[None, paused][..., paused] + 0 * lost[..., None], lost + back.sum(1)
            )
            rates = (rates + into @ stay @ back) * (1 - np.eye(len(moving)))
            leak = leak + (into @ stay @ lost[..., None])[..., 0]
            first = first + start[:, paused] @ stay @ back
        speed = self.speed[moving]
        ageing = _Ageing(rates / speed[:, None], leak / speed, first)
        found = self._from_atoms(s, ageing) if atoms_only else self._integrate(s, ageing)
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
            wins = self._atom_wins(s / self.speeds[0])
        else:
            wins = self._mix(ageing, race.atoms, race.chances)
        size = len(self._moving)
        self._budget.spend(len(s) * size**2 * (size * 5 * MULTIPLY + 10 * TOUCH))
        rest = ageing.start - wins.sum(axis=1)
        spent = np.linalg.solve(ageing.outflow.swapaxes(1, 2), rest.swapaxes(1, 2)).swapaxes(1, 2)
        return np.concatenate([wins, spent[:, None]], axis=1)

    def _integrate(self, s: Matrices, ageing: _Ageing) -> Matrices:
        """Quadrature over the age, refined until what enters the states equals what leaves."""
        while True:
            parts = self._separately(s) if self._steady and s[0] else None
            if parts is None:
                parts = self._mix(ageing, *self._weighted_ages(s))
            ends, outflow = parts[[0, -1]], ageing[[0, -1]].outflow
            gap = ends[:, :-1].sum(axis=1) + ends[:, -1] @ outflow - ageing.start[[0, -1]]
            if np.all(np.abs(gap) <= 1e-10 * (1 + np.abs(ends[:, -1]) @ np.abs(outflow))):
                return parts
            if self._fineness == _FINEST:
                raise SolverError("the integral over a general clock's age did not converge")
            self._fineness *= 2

    def _rule(self, s: Matrices, oscillating: bool) -> Rule:
        damping, frequency = float(s.real[0]), float(np.abs(s).max())
        oldest = _FADED * self.speeds[-1] / damping if damping else math.inf
        last = min(oldest, self.race.end)
        extra = [np.zeros(0)]
        if self._rate * last * self._fineness > 1:
            # A path through n states can make a peak whose width is 1 / sqrt(n) of its age.
            step = min(math.log(2), 3 / math.sqrt(len(self._moving))) / self._fineness
            lowest = -math.ceil(math.log2(self._rate * self._fineness)) * math.log(2)
            extra.append(2.0 ** (np.arange(lowest, math.log(last), step) / math.log(2)).round(12))
        for speed in self.speeds if oscillating else ():
            reach, width = min(last, _FADED * speed / damping), _RADIANS * speed / frequency
            self._budget.spend(reach / width * CALL)
            extra.append(np.arange(0, reach + width, width / self._fineness))
        rate = self._rate + frequency / self.speeds[0]
        rule = self.race.rule(rate, oldest, np.concatenate(extra))
        self._budget.spend(rule.values.size * EXPONENTIAL + 20 * CALL)
        return rule

    def _weighted_ages(self, s: Matrices) -> tuple[Array, Array]:
        rule, race = self._rule(s, oscillating=bool(s[0])), self.race
        weights = (rule.values * rule.panels.weights).reshape(len(rule.values), -1)
        ages = np.concatenate([rule.panels.nodes.ravel(), race.atoms])
        return ages, np.hstack([weights, np.pad(race.chances, ((0, 1), (0, 0)))])

    def _mix(self, ageing: _Ageing, ages: Array, weights: Array) -> Matrices:
        batch, rows, size = ageing.start.shape
        cells = min(len(ages), 1 + float(np.abs(ageing.outflow).max() * ages.max()))
        step = max(int(_MOST_VALUES / 8 / ((cells * len(weights) + 60) * (size + 1) * size)), 1)
        sums = []
        for low in range(0, batch, step):
            some = ageing[low : low + step]
            group = Semigroup(some.rates, some.leak, some.start, float(ages.max()), self._budget)
            sums.append(group.mix(ages, weights))
        return np.concatenate(sums).reshape(batch, len(weights), rows, size)

    def chances(self, ages: Array, speed: float) -> Array:
        """By age, entry and state, the chance of being there having run at only this speed."""
        same = self.speed == speed
        keeps = self.keeps * same
        leak = self.leak + self.keeps @ ~same
        start = np.eye(len(leak))[self.entries] * same
        group = Semigroup(
            keeps[None] / speed, leak[None] / speed, start[None], float(ages.max()), self._budget
        )
        return np.ascontiguousarray(group.at(ages)[0])

    @cached_property
    def _at_atoms(self) -> Array:
        return self.chances(self.race.atoms, self.speeds[0])

    def _atom_wins(self, s: Complex) -> Complex:
        self._budget.spend(len(s) * self.race.chances.size * EXPONENTIAL)
        weights = np.exp(-s[:, None, None] * self.race.atoms) * self.race.chances
        return self._combine(weights, self._at_atoms)

    def _combine(self, weights: Complex, basis: Array) -> Complex:
        flat, table = weights.reshape(-1, len(basis)), basis.reshape(len(basis), -1)
        self._budget.spend(len(flat) * (2 * MULTIPLY * basis.size + 2 * TOUCH * sum(table.shape)))
        sums = np.ascontiguousarray(flat.real) @ table + 1j * (flat.imag.copy() @ table)
        return sums.reshape(*weights.shape[:2], *basis.shape[1:])

    def _separately(self, s: Complex) -> Complex | None:
        """At one speed s only scales the chain, which is then solved once for all s."""
        speed, size = self.speeds[0], len(self.leak)
        highest = 1024.0 ** math.ceil(math.log(np.abs(s).max() / s.real[0], 1024) + 1e-9)
        key = (float(s.real[0]), highest, self._fineness)
        if self._basis is None or self._basis[0] != key:
            rule = self._rule(s.real[:1] * complex(1, highest), oscillating=False)
            if rule.values[0].size * len(self.entries) * size > _MOST_VALUES:
                return None
            self._basis = key, rule, self.chances(rule.panels.nodes.ravel(), speed)
        _, rule, basis = self._basis
        self._budget.spend(len(s) * len(basis) * EXPONENTIAL)
        step, parts = max(_MOST_VALUES // 40 // rule.values.size, 1), []
        for low in range(0, len(s), step):
            weights = rule.panels.transform_weights(s[low : low + step] / speed)
            parts.append(self._combine(weights[:, None] * rule.values, basis))
        found = np.concatenate(parts)
        if len(self.race.atoms):
            found[:, :-1] += self._atom_wins(s / speed)
        return found
