"""Times that start together, of which the first to end wins, and quadrature over their ages."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.errors import SolverError
from ...model.laws import Array, Discrete, Law
from .panels import Panels, roughness

_LANDMARKS = np.array([1e-30, 1e-20, 1e-12, 1e-6, 1e-3, 0.1, 0.7, 3, 10, 25])  # cumulative hazards
_TOLERANCE = 1e-11
_NEGLIGIBLE_HEAD = 1e-30
_NEGLIGIBLE_TAIL = 1e-80  # a rare failure is made by a rare long repair, so the tail matters more
_MOST_PANELS = 20_000


@dataclass(frozen=True, eq=False)
class Rule:
    """A race at the nodes of some panels."""

    panels: Panels
    values: Array  # the density of each law's win, and last the survival; by panel and node


class Race:
    """A tie goes to the first law. One law alone is a race too."""

    def __init__(self, laws: tuple[Law, ...]) -> None:
        self.laws = laws
        self.discrete = all(isinstance(law, Discrete) for law in laws)
        self.atoms, self.chances = self._find_atoms()

    def _find_atoms(self) -> tuple[Array, Array]:
        """The ages at which the race ends with a positive chance, and that chance by winner."""
        ages = np.unique([x for law in self.laws if isinstance(law, Discrete) for x in law.values])
        after = np.array([law.sf(ages) for law in self.laws])
        before = after.copy()
        for i, law in enumerate(self.laws):
            if isinstance(law, Discrete):
                before[i] = law.sf(np.nextafter(ages, -1))
        chances = before - after
        for i in range(len(self.laws)):
            chances[i] *= after[:i].prod(axis=0) * before[i + 1 :].prod(axis=0)
        possible = chances.any(axis=0)
        return ages[possible], chances[:, possible]

    def survival(self, ages: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.prod([law.sf(ages) for law in self.laws], axis=0)

    def ended(self, ages: Array) -> Array:
        """The complement of `survival`, accurate where it is tiny."""
        with np.errstate(all="ignore"):
            return -np.expm1(np.sum([np.log1p(-law.cdf(ages)) for law in self.laws], axis=0))

    def values(self, ages: Array) -> Array:
        """The density of each law's win, and last the survival."""
        with np.errstate(all="ignore"):
            alive = np.array([law.sf(ages) for law in self.laws])
            rivals = [np.delete(alive, i, axis=0).prod(axis=0) for i in range(len(alive))]
            wins = [
                np.where(rest > 0, law.pdf(ages) * rest, 0.0)
                for law, rest in zip(self.laws, rivals, strict=True)
            ]
        return np.array([*wins, alive.prod(axis=0)])

    @cached_property
    def instant(self) -> bool:
        """Whether the race always ends at age 0."""
        return not self.survival(np.zeros(1))[0]

    @cached_property
    def kinks(self) -> Array:
        ages = np.unique([age for law in self.laws for age in law.kinks])
        return ages[self.survival(np.nextafter(ages, 0) * (1 - 1e-9)) > 0]

    @cached_property
    def landmarks(self) -> Array:
        """Kinks and quantiles: as edges they keep a narrow peak from hiding between nodes."""
        with np.errstate(all="ignore"):
            smooth = [law for law in self.laws if not isinstance(law, Discrete)]
            ages = np.concatenate([self.kinks, *(law.age_at(_LANDMARKS) for law in smooth)])
        return np.unique(ages[(ages > 1e-250) & (ages < 1e250)])

    @cached_property
    def scale(self) -> float:
        """A typical age at which the race ends, 0 aside."""
        ages = self.landmarks
        past = self.survival(ages) <= 0.5 * self.survival(np.zeros(1))
        return float(ages[past][0] if past.any() else ages[-1]) if len(ages) else 1.0

    @cached_property
    def end(self) -> float:
        """An age beyond which neither the chance nor the mean time matters."""
        for doublings in (12, 60, 800):
            ages = np.union1d(self.kinks, self.scale * 2.0 ** np.arange(doublings))
            alive = self.survival(ages)
            over = (alive <= _NEGLIGIBLE_TAIL) & (alive * ages <= 1e-16 * self.scale)
            if over.any():
                return float(ages[over][0])
        raise SolverError(f"the tail of {self._name} is too heavy to integrate")

    @property
    def _name(self) -> str:
        return " against ".join(repr(law)[:60] for law in self.laws)

    @cached_property
    def _mesh(self) -> tuple[Array, Array]:
        """Edges that resolve the race, and by winner the density's integral up to each."""
        lowest = max(math.frexp(self.scale)[1] - 200, -1000)
        octaves = np.exp2(np.arange(lowest, math.frexp(self.end)[1], dtype=np.float64))
        head = self._rise(octaves) > _NEGLIGIBLE_HEAD
        octaves = octaves[max(head.argmax() - 1, 0) :] if head.any() else octaves[:0]
        edges = np.concatenate([[self.end], octaves, self.landmarks])
        edges = np.unique(edges[(edges <= self.end) & (edges >= 2.0**lowest)])
        edges = edges if self.discrete else self._refined(edges)
        panels = Panels.between(edges)
        masses = panels.integrals(self._on(panels)[:-1])
        first = np.array([self._rise(edges[:1], law)[0] for law in self.laws])
        first *= self._rise(edges[:1])[0] / (first.sum() or 1.0)
        return edges, np.cumsum(np.column_stack([first, masses]), axis=1)

    def _rise(self, ages: Array, only: Law | None = None) -> Array:
        """About the chance that a law with a density has won by each age; exact at early ages."""
        smooth = [law for law in self.laws if not isinstance(law, Discrete)]
        laws = tuple(law for law in smooth if only is None or law is only)
        return Race(laws).ended(ages) * self.survival(np.zeros(1)) if laws else np.zeros_like(ages)

    def _continuous_mass(self, panels: Panels) -> Array:
        """The chance of ending inside each panel, to within rounding of 1."""
        atoms = np.concatenate([[0.0], np.cumsum(self.chances.sum(axis=0))])
        upto = [
            atoms[np.searchsorted(self.atoms, x, "right")] for x in (panels.starts, panels.ends)
        ]
        return self.survival(panels.starts) - self.survival(panels.ends) - (upto[1] - upto[0])

    def _refined(self, edges: Array) -> Array:
        found, panels, tolerance = [edges], Panels.between(edges), _TOLERANCE
        while len(panels):
            densities = self.values(panels.nodes)[:-1]
            with np.errstate(all="ignore"):
                masses = panels.integrals(densities)
                allowed = tolerance + np.minimum(1e-25 / masses, 1e-4)
                smooth = roughness(densities) <= allowed * densities.max(axis=-1) + 1e-280
                total = masses.sum(axis=0)
                whole = np.abs(total - self._continuous_mass(panels)) <= 1e-13 + tolerance * total
            early = self.ended(panels.ends) <= _NEGLIGIBLE_HEAD
            done = (smooth.all(axis=0) & whole) | early | (panels.widths < 1e-11 * panels.ends)
            panels = panels.halves(~done)
            found.append(panels.starts)
            tolerance *= 2  # what halving does not cure is rounding noise, or of no weight
            if sum(map(len, found[1:])) > _MOST_PANELS:
                raise SolverError(f"the density of {self._name} is too rough to integrate")
        return np.unique(np.concatenate(found))

    def _on(self, panels: Panels) -> Array:
        values = self.values(panels.nodes)
        # Slivers close in on a singular point, where only the distribution function is reliable.
        narrow = (panels.widths < 1e-6 * panels.ends) & (not self.discrete)
        if narrow.any():
            slivers = Panels(panels.starts[narrow], panels.ends[narrow])
            densities = np.nan_to_num(values[:-1, narrow], posinf=0.0)
            found = slivers.integrals(densities).sum(axis=0)
            exact = self._continuous_mass(slivers)
            mend = (exact > 1e-14) & (found > 0)
            densities[:, mend] *= (exact[mend] / found[mend])[:, None]
            values[:-1, narrow] = densities
        return values

    def rule(self, rate: float, oldest: float, extra: Array) -> Rule:
        """A rule up to the age `oldest`, with `extra` edges, for integrands as quick as `rate`."""
        edges, below = self._mesh
        # The ages below the first edge are lumped: so few and so early that their spread is moot.
        quick = min(self.scale, 1 / rate) if rate else self.scale
        moments = below.sum(axis=0) * edges
        anchor = max(int(np.searchsorted(edges, quick, "right")) - 1, 0)
        lumped = (moments <= 1e-14 * moments[anchor]) & (edges <= 1e-3 * quick)
        lumped &= edges <= self.kinks.min(initial=math.inf)
        first = max(int(lumped.sum()) - 1, 0)
        last = min(oldest, self.end)
        inner = np.concatenate([edges[first:], extra])
        panels = Panels.between(np.unique(np.concatenate([[0.0, last], inner[inner < last]])))
        values = self._on(panels)
        lump = panels.ends <= edges[first]
        values[:-1, lump] = below[:, first, None, None] / edges[first]
        if not np.isfinite(values).all():
            raise SolverError(f"the density of {self._name} is not finite")
        if oldest == math.inf:
            self._check(panels.integrals(values).sum(axis=1))
        return Rule(panels, values)

    def _check(self, totals: Array) -> None:
        errors = [totals[:-1].sum() + self.chances.sum() - 1]
        if len(self.laws) == 1 and not self.instant:
            errors.append(totals[-1] / self.laws[0].mean - 1)
        if not np.abs(errors).max() < 1e-8:
            raise SolverError(f"{self._name} cannot be integrated accurately")
