"""From the chances of independent units to those of groups and of the system.

Everything is a sum of products, so tiny chances keep their digits. The last axis is time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ...model.errors import RefusedError
from ...model.laws import Array
from ...model.plan import Gate

MOST_NODES = 1_000_000


class Verdict(NamedTuple):
    up: Array
    down: Array
    critical: Sequence[Array]  # by input: the chance that the others leave the outcome to it


def binomial(count: int, up: Array, down: Array, most: int) -> Array:
    """The chances that 0 to `most` of `count` like units are failed."""
    if count < 2:
        return np.array([up, down] if count else [np.ones_like(up)])[: most + 1]
    failed = np.arange(min(count, most) + 1, dtype=float)[:, None]
    return _exactly(failed, count, up, down)


def _exactly(failed: Array | int, count: int, up: Array, down: Array) -> Array:
    ways = -np.log(count + 1) - special.betaln(failed + 1, count - failed + 1)
    with np.errstate(divide="ignore"):
        log_up = np.where(down < 0.5, np.log1p(-down), np.log(up))
        log_down = np.where(up < 0.5, np.log1p(-up), np.log(down))
    # A finite stand-in for the log of 0 keeps 0 to the power 0 at 1.
    logs = failed * np.maximum(log_down, -1e200) + (count - failed) * np.maximum(log_up, -1e200)
    return np.exp(ways + logs)


def _split(least: int, count: int, up: Array, down: Array) -> tuple[Array, Array]:
    """The chances that fewer than `least` are failed, and that at least so many are."""
    if not 0 < least <= count:
        return np.full_like(up, least > 0), np.full_like(up, least <= 0)
    a, b = least, count - least + 1
    return special.betainc(b, a, up), special.betainc(a, b, down)


def _convolve(a: Array, b: Array) -> Array:
    total = np.zeros((len(a) + len(b) - 1, a.shape[1]))
    a, b = sorted((a, b), key=len)
    if len(a) <= 32:
        for shift, row in enumerate(a):
            total[shift : shift + len(b)] += row * b
        return total
    for at in range(a.shape[1]):
        # Most of a long distribution has underflowed.
        i, j = (np.flatnonzero(each[:, at] > 1e-305) for each in (a, b))
        if len(i) and len(j):
            part = np.convolve(a[i[0] : i[-1] + 1, at], b[j[0] : j[-1] + 1, at])
            total[i[0] + j[0] : i[-1] + j[-1] + 1, at] = part
    return total


class Tally:
    """The number failed among some kinds of unit. All numbers past `spare` count as one."""

    def __init__(
        self, counts: Sequence[int], up: Sequence[Array], down: Sequence[Array], spare: int
    ) -> None:
        self._spare, self._halves = spare, []
        self._kind = counts[0], up[0], down[0]
        if len(counts) > 1:
            middle = len(counts) // 2
            parts = slice(middle), slice(middle, None)
            self._halves = [Tally(counts[p], up[p], down[p], spare) for p in parts]
            chances = _convolve(*(half.chances for half in self._halves))
            beyond = chances[spare + 1 :].sum(axis=0)
        else:
            chances = binomial(*self._kind, spare)
            beyond = _split(spare + 1, *self._kind)[1]
        self.chances: Array = (
            np.vstack([chances[: spare + 1], beyond]) if sum(counts) > spare else chances
        )

    def critical(self, outside: Array) -> list[Array]:
        """By kind, given at j the chance that the units outside leave room for just j failures."""
        if not self._halves:
            count, up, down = self._kind
            others = binomial(count - 1, up, down, self._spare)
            return [(others * outside[: len(others)]).sum(axis=0)]
        found = []
        for own, other in (self._halves, self._halves[::-1]):
            room = _convolve(outside[::-1], other.chances)[: len(outside)][::-1]
            found += own.critical(room[: len(own.chances)])
        return found


def judge_group(
    k: int, counts: Sequence[int], up: Sequence[Array], down: Sequence[Array]
) -> tuple[Verdict, Array]:
    """The verdict on a group, with one unit of each kind as the inputs, and its margin."""
    n = sum(counts)
    spare = n - k
    if len(counts) == 1 and n > 200:  # closed forms spare a long sum
        works, fails = _split(spare + 1, n, up[0], down[0])
        critical = _exactly(spare, n - 1, up[0], down[0])
        margin = n * up[0] * _split(spare, n - 1, up[0], down[0])[0]
        margin -= k * _split(spare, n, up[0], down[0])[0]
        return Verdict(works, fails, [critical]), np.maximum(margin, 0)
    tally = Tally(counts, up, down, spare)
    last = np.zeros((spare + 1, len(up[0])))
    last[spare] = 1.0
    verdict = Verdict(tally.chances[:-1].sum(axis=0), tally.chances[-1], tally.critical(last))
    return verdict, np.arange(spare, -1, -1) @ tally.chances[:-1]


# What the groups so far have settled: for each gate in question, its inputs that hold and that do
# not, or _CLOSED. Once the top gate is settled it is True or False.
Settled = tuple[tuple[int, tuple[int, int]], ...] | bool
_CLOSED = (-1, -1)


class Structure:
    """A decision diagram over the groups, in which a group may appear any number of times.

    A node is a pair of what is settled, (f, g), and its value is the chance that f ends true
    and g false. So the chance that a group is critical needs no difference of two chances.
    """

    def __init__(self, top: Gate) -> None:
        self._gates: list[tuple[Gate, int]] = []  # each with its parent, parents first
        self._places: dict[int, list[int]] = {}  # by group: the gates that it feeds
        self._note(top, -1)
        self._last = [0] * len(self._gates)  # the level of each gate's last group
        for level, gates in enumerate(self._places.values()):
            for index in (above for gate in gates for above in self._line(gate)):
                self._last[index] = level
        self._levels = []
        states: dict[Settled, int] = {(): 0}
        pairs: dict[tuple[Settled, Settled], int] = {((), False): 0, (True, ()): 1}
        self.size = 0
        for level, group in enumerate(self._places):
            after = {s: [self._settle(s, level, group, v) for v in (True, False)] for s in states}
            after |= {True: [True, True], False: [False, False]}
            next_states: dict[Settled, int] = {}
            next_pairs: dict[tuple[Settled, Settled], int] = {(True, False): 0}
            moves = [[_number(next_states, each) for each in after[s]] for s in states]
            forks = [_number(next_pairs, tuple(after[s])) for s in states]
            steps = [
                [_number(next_pairs, pair) for pair in zip(after[f], after[g], strict=True)]
                for f, g in pairs
            ]
            self._levels.append((group, np.array(moves).T, np.array(forks), np.array(steps).T))
            states, pairs = next_states, next_pairs
            self.size += len(pairs)
            if self.size > MOST_NODES:
                raise RefusedError(f"the structure needs more than {MOST_NODES:,} decision nodes")
        self._ends = len(pairs)

    def _note(self, gate: Gate, parent: int) -> None:
        index = len(self._gates)
        self._gates.append((gate, parent))
        for each in gate.inputs:
            if isinstance(each, Gate):
                self._note(each, index)
            else:
                self._places.setdefault(each, []).append(index)

    def _line(self, gate: int) -> list[int]:
        """The gate and all above it."""
        return [gate, *self._line(self._gates[gate][1])] if gate >= 0 else []

    def _settle(self, state: Settled, level: int, group: int, works: bool) -> Settled:
        if isinstance(state, bool):
            return state
        known = dict(state)
        for index in self._places[group]:
            if any(known.get(above) == _CLOSED for above in self._line(index)):
                continue
            for above in self._line(index):
                gate, (held, lost) = self._gates[above][0], known.get(above, (0, 0))
                known[above] = held, lost = held + works, lost + (not works)
                if held < gate.k and lost <= len(gate.inputs) - gate.k:
                    break
                known = {i: votes for i, votes in known.items() if above not in self._line(i)}
                known[above] = _CLOSED
            else:
                return works
        return tuple(sorted(item for item in known.items() if self._last[item[0]] > level))

    def judge(self, up: Sequence[Array], down: Sequence[Array]) -> Verdict:
        """The verdict on the system, with the groups as inputs."""
        reach = [np.ones((1, len(up[0])))]
        for group, moves, _, _ in self._levels:
            reach.append(np.zeros((moves.max() + 1, len(up[0]))))
            np.add.at(reach[-1], moves[0], reach[-2] * up[group])
            np.add.at(reach[-1], moves[1], reach[-2] * down[group])
        value = np.eye(self._ends, 1) * reach[0]
        critical = list(up)
        for (group, _, forks, steps), chance in zip(self._levels[::-1], reach[-2::-1], strict=True):
            critical[group] = (chance * value[forks]).sum(axis=0)
            value = value[steps[0]] * up[group] + value[steps[1]] * down[group]
        return Verdict(value[0], value[1], critical)


def _number(numbers: dict, key: object) -> int:
    return int(numbers.setdefault(key, len(numbers)))
