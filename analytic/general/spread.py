"""Where a block's chain is at each age, for as long as its clock runs at one speed."""

import math
from functools import cached_property

import numpy as np
from scipy import special
from scipy.sparse import csr_array, diags_array

from ...model.laws import Array
from .budget import CALL, EXPONENTIAL, MULTIPLY, TOUCH, Budget, BudgetError
from .matrices import Matrices, Semigroup
from .process import Indices

MOST_VALUES = 30_000_000  # in one table
_FEWEST_SPARSE = 24  # states, below which dense matrices are quicker


class Table:
    """The chances by age and pair, as the product of some factors."""

    def __init__(self, budget: Budget, *factors: Array) -> None:
        self._budget, self._factors = budget, factors

    def weigh(self, weights: Matrices) -> Matrices:
        """Sums over the ages, which are the last axis of the weights."""
        flat = weights.reshape(math.prod(weights.shape[:-1]), -1)
        both = np.iscomplexobj(flat)
        sums = np.concatenate([flat.real, flat.imag]) if both else flat
        for factor in self._factors:
            self._budget.spend(len(sums) * (MULTIPLY * factor.size + TOUCH * factor.shape[1]))
            sums = sums @ factor
        if both:
            real, imaginary = np.split(sums, 2)
            sums = real.astype(np.complex128)
            sums.imag = imaginary
        return sums.reshape(*weights.shape[:-1], -1)

    def values(self) -> Array:
        first, *rest = self._factors
        return Table(self._budget, *rest).weigh(first)


class Spread:
    """Rates are per unit of age. A pair is a place in `entries` and a state that it can lead to."""

    def __init__(
        self,
        keeps: csr_array,
        leak: Array,
        entries: Indices,
        pairs: tuple[Indices, Indices],
        budget: Budget,
    ) -> None:
        self._keeps, self._leak, self._entries, self._pairs = keeps, leak, entries, pairs
        self._budget = budget
        self._exits = keeps.sum(axis=1) + leak
        self._rate = 1.02 * float(self._exits.max()) or 1.0  # the excess keeps steps from cycling
        self.start = 1.0 * (entries[pairs[0]] == pairs[1])
        self._powers = self.start[None]
        self._settled = False

    @cached_property
    def flows(self) -> tuple[csr_array, Array]:
        """The rates into each pair from the others, and the rate out of each."""
        (entry, state), size = self._pairs, len(self._leak)
        moves = self._keeps[state].tocoo()
        self._budget.spend(moves.nnz * 20 * TOUCH)
        targets = np.searchsorted(entry * size + state, entry[moves.row] * size + moves.col)
        return csr_array((moves.data, (targets, moves.row)), (len(state),) * 2), self._exits[state]

    def stepped(self, ages: Array) -> Table | None:
        """By sparse steps of the uniformised chain, if it is large and not too many are needed."""
        size, means = len(self._leak), self._rate * ages
        needed = math.ceil(means.max() + 18 * math.sqrt(means.max()) + 70)  # leaves out 1e-70
        most = min(40 * size, MOST_VALUES // max(len(self.start), len(ages)))
        if size < _FEWEST_SPARSE or self._step(min(needed, most)) < needed:
            return None
        powers = self._powers[:needed]
        self._budget.spend(len(ages) * len(powers) * EXPONENTIAL)
        steps, column = np.arange(len(powers)), means[:, None]
        logs = special.xlogy(steps, column) - column - special.gammaln(steps + 1)
        shares = np.exp(np.where(logs < -230, -np.inf, logs))
        shares[:, -1] = special.gammainc(steps[-1], means)
        return Table(self._budget, shares, powers)

    def at(self, ages: Array) -> Table:
        size = len(self._leak)
        if table := self.stepped(ages):
            return table
        if len(ages) * len(self._entries) * size > MOST_VALUES:
            raise BudgetError
        self._budget.check(40 * MULTIPLY * size**3)
        rates, start = self._keeps.toarray(), np.eye(size)[self._entries]
        group = Semigroup(rates[None], self._leak[None], start[None], ages.max(), self._budget)
        return Table(self._budget, np.ascontiguousarray(group.at(ages)[0][:, *self._pairs]))

    def _step(self, count: int) -> float:
        """List the chances after this many steps, and return how many steps the list serves for."""
        if not self._settled and len(self._powers) < count:
            inflows, exits = self.flows
            step = (inflows + diags_array(self._rate - exits)).tocsr() / self._rate
            terms = [self._powers[-1]]
            while not self._settled and len(self._powers) + len(terms) <= count:
                self._budget.spend(CALL + 2 * TOUCH * step.nnz)
                term = step @ terms[-1]
                term[term < 1e-100] = 0  # subnormal products are slow
                self._settled = bool((np.abs(term - terms[-1]) <= 4e-16 * term).all())
                terms.append(term)
            self._powers = np.vstack([self._powers, *terms[1:]])
        return math.inf if self._settled else len(self._powers)
