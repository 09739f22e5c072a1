"""Where a process's curves jump or kink, and the frequencies at which they may ripple."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from ...model.laws import Array
from .budget import CALL, TOUCH, BudgetError
from .process import Indices
from .transform import Transform

_MOST_VALUES = 20_000_000  # in the list of jumps
_MOST_ROUNDS = 20_000
# Times that differ only by rounding become one when this many are waiting, or have been followed.
_MOST_WAITING, _MOST_FOLLOWED = 3000, 200_000
_ROUNDING = 1e-11
_MOST_SUMS = 300_000
_FINEST_LATTICE = 1_000_000  # parts of the longest time on it


@dataclass(frozen=True, eq=False)
class _Step:
    """Epochs that end after one of a few delays, with a positive chance."""

    epochs: Indices
    delays: Array
    effects: Array  # by epoch, delay, and then curve or next such epoch
    least: float  # the chance of a beginning below which it is not followed


@dataclass(frozen=True, eq=False)
class Jumps:
    times: Array  # ascending
    sizes: Array  # by time and curve
    complete_until: float  # later jumps of some size may be missing


class Breaks:
    def __init__(self, transform: Transform) -> None:
        self._transform = transform
        blocks = [block for block, _, _ in transform.epochs.blocks]
        self._clocks = list(
            {(block.race, float(v)): None for block in blocks for v in block.speeds}
        )

        epochs, process = transform.epochs, transform.epochs.process
        self._held = (transform.weights[: process.size] * ~transform.cumulative).tocsr()
        timed = np.array([*(len(race.atoms) > 0 for race in process.races), False])[process.clock]
        running = timed & (process.speed > 0) & process.counted
        self._followed = np.flatnonzero(running[epochs.states])

    def jumps(self, horizon: float) -> Jumps:
        """The jumps that fixed times make by following each other from time 0."""
        epochs, curves = self._transform.epochs, len(self._transform.cumulative)
        times, masses = np.zeros(1), epochs.initial[None, self._followed]
        found = [(times, (epochs.process.initial @ self._held)[None])]
        steps = self._steps if masses.any() else []
        shortest = min((x for step in steps for x in step.delays[:2] if x), default=0.0)
        window = max(shortest, horizon / 500)
        complete, rounded, room, done = math.inf, math.inf, _MOST_VALUES, 0
        # Earliest first, so that the many ways to reach one time are followed on as one.
        while len(times) and steps:
            now = float(times[0])
            if len(found) > _MOST_ROUNDS or room <= 0:
                complete = min(complete, now)
                break
            due = int(np.searchsorted(times, now + window))
            done += due
            if len(times) > _MOST_WAITING or done > _MOST_FOLLOWED:
                rounded = min(rounded, now)
            share = room * min(3 * window / (horizon - now + window), 0.25)
            parts, missing = self._ends(times[:due], masses[:due], share, horizon)
            ends, effects = _merged(parts, rounded)
            complete, room = min(complete, missing), room - effects.size
            found.append((ends, effects[:, :curves].copy()))
            waiting = [(times[due:], masses[due:]), (ends, effects[:, curves:])]
            epochs.budget.spend(20 * CALL + (masses.size + 20 * len(times)) * 2 * TOUCH)
            times, masses = _merged(waiting, rounded)
        # What was rounded counts as before a time that it is within rounding of.
        found = [(np.where(t > rounded, t * (1 - _ROUNDING), t), sizes) for t, sizes in found]
        return Jumps(*_merged(found, rounded), complete)

    @cached_property
    def _steps(self) -> list[_Step]:
        held, followed = self._held, self._followed
        transform, epochs = self._transform, self._transform.epochs
        curves, steps = len(transform.cumulative), []
        for block, numbers, slots in epochs.blocks:
            race = block.race
            for speed in block.speeds if len(race.atoms) else ():
                own = (block.speed[block.entries] == speed) & np.isin(numbers, followed)
                count, width = int(own.sum()), curves + len(followed)
                if not count:
                    continue
                (entry, state), atoms = block.pairs, len(race.atoms)
                if atoms * max(count * width, len(entry)) > _MOST_VALUES:
                    raise BudgetError
                chosen = own[entry]
                rows = (np.cumsum(own) - 1)[entry[chosen]] * atoms + np.arange(atoms)[:, None]
                places = rows.ravel(), np.tile(state[chosen], atoms)
                chances = csr_array(
                    (block.at_atoms(speed)[:, chosen].ravel(), places),
                    (count * atoms, len(block.leak)),
                )
                effects = np.zeros((count, atoms, width))
                for wins, shares in zip(slots[:-1], race.chances, strict=True):
                    onward = epochs.onward[wins]
                    change = onward @ held[epochs.states] - held[slots[-1]]
                    change += transform.weights[wins] * transform.cumulative
                    table = chances @ hstack([change, onward[:, followed]], format="csr")
                    effects += table.toarray().reshape(effects.shape) * shares[:, None]
                # Many values make many small jumps, which together pass for a smooth curve.
                least = 3e-8 / race.chances.sum(axis=0).max() if len(race.atoms) > 30 else 1e-11
                among = np.searchsorted(followed, numbers[own])
                steps.append(_Step(among, race.atoms / speed, effects, least))
        return steps

    def _ends(
        self, times: Array, masses: Array, room: float, horizon: float
    ) -> tuple[list[tuple[Array, Array]], float]:
        """The ends of the epochs that begin at these times, and the first time that is left out."""
        steps, parts, missing = self._steps, [], math.inf
        for step in steps:
            own = masses[:, step.epochs]
            weight = own.sum(axis=1)
            chosen = np.flatnonzero(weight > step.least)
            most = max(int(4 * room) // len(steps) // math.prod(step.effects.shape[1:]), 1)
            if len(chosen) > most:
                chosen = chosen[np.argsort(-weight[chosen])]
                missing = min(missing, float(times[chosen[most:]].min() + step.delays[0]))
                chosen = chosen[:most]
            ends = (times[chosen, None] + step.delays).ravel()
            width = step.effects.shape[-1]
            self._transform.epochs.budget.spend(5 * CALL + len(ends) * (width + 20) * 3 * TOUCH)
            effects = np.tensordot(own[chosen], step.effects, 1).reshape(-1, width)
            parts.append((ends[ends <= horizon], effects[ends <= horizon]))
        return parts, missing

    def points(self, horizon: float) -> tuple[Array, float]:
        """The times at which a curve may be other than smooth, and how far the list reaches.

        Sums of few kinks come first, so that if the list is cut short it lacks only weak ones.
        """
        steps = sorted({x / speed for race, speed in self._clocks for x in race.kinks.tolist()})
        grain = horizon * 1e-14
        found, newest, room = {0: 0.0}, [0.0], _MOST_SUMS
        while newest and room > 0:
            newest = newest[: room // max(len(steps), 1) + 1]
            room -= len(newest) * len(steps)
            sums = (x + step for x in newest for step in steps)
            fresh = {round(x / grain): x for x in sums if x <= horizon}
            newest = [x for key, x in fresh.items() if key not in found]
            found.update(fresh)
        points = np.sort(list(found.values()))
        return points, float(points[-1]) if newest else math.inf

    @cached_property
    def lattices(self) -> list[float]:
        """The frequencies at which all of a clock's values, or all clocks' values, are in phase."""
        sets = [race.atoms / speed for race, speed in self._clocks if race.atoms.any()]
        spans = {_span(values) for values in [*sets, *([np.concatenate(sets)] if sets else [])]}
        return [2 * math.pi / span for span in spans if span]

    @cached_property
    def near_lattices(self) -> list[float]:
        """For each clock of several values, the first frequency that has them nearly in phase."""
        found = []
        for race, speed in self._clocks:
            if len(race.atoms) > 1:
                ages, chances = race.atoms / speed, race.chances.sum(axis=0)
                scan = np.arange(2000) * (0.5 / np.ptp(ages))
                some = slice(None, None, len(ages) // 500 + 1)
                heights = np.abs(np.exp(-1j * scan[:, None] * ages[some]) @ chances[some])
                middle = heights[1:-1]
                peaks = (
                    (middle > heights[:-2]) & (middle >= heights[2:]) & (middle > 0.8 * heights[0])
                )
                found += scan[1:-1][peaks][:1].tolist()
        return found


def _merged(parts: list[tuple[Array, Array]], rounded: float) -> tuple[Array, Array]:
    """The distinct times, and the sum of the rows at each. Past `rounded`, close ones are equal."""
    times, rows = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")
    times = times[order]
    apart = np.diff(times, prepend=-1.0) > np.where(times > rounded, _ROUNDING * times, 0.0)
    if apart.all():
        return times, rows[order]
    starts = np.append(np.flatnonzero(apart), len(times))
    return times[apart], csr_array((np.ones(len(order)), order, starts)) @ rows


def _span(values: Array) -> float | None:
    """The longest time of which all the values are whole multiples, if it is not minute."""
    longest, parts = float(values.max()), 1
    for ratio in (values / longest).tolist():
        fraction = Fraction(ratio).limit_denominator(_FINEST_LATTICE)
        parts = math.lcm(parts, fraction.denominator)
        if abs(fraction - ratio) > 1e-14 or parts > _FINEST_LATTICE:
            return None
    return longest / parts
