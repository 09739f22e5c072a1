"""The long run of a regenerative process, from the chain of its epochs."""

import math

import numpy as np

from ...model.errors import RefusedError
from ...model.laws import Array
from ..markov.longrun import limit
from .epochs import Epochs

RAREST = 1e-60  # per epoch. Rarer events may owe their chance to a tail that was cut off.
_TOO_RARE = f"it rests on events with a chance below {RAREST:g}, which is too small to resolve"


class LongRun:
    """Every method takes weights on the slots of the epochs."""

    def __init__(self, epochs: Epochs) -> None:
        means = epochs.means
        course = limit(means @ epochs.onward, epochs.initial)
        recurrent, classes = course.recurrent, course.classes[course.recurrent]
        lengths = (means @ epochs.weights(np.ones(epochs.process.size)))[recurrent]
        visits = course.probability[recurrent]
        chance, time = np.bincount(classes, visits), np.bincount(classes, visits * lengths)
        begun = np.zeros(epochs.count)
        begun[recurrent] = visits * (chance / np.where(time > 0, time, 1.0))[classes]
        self.begun = begun  # epochs per unit of time
        self.final = begun @ means  # per unit of time
        self.pace = float(begun.sum())
        self._recurring = (1.0 * recurrent) @ means > 0
        self.visits = np.where(recurrent, 0.0, course.time)
        self.passing = self.visits @ means  # in all, before the recurrent epochs

    def mean(self, weights: Array) -> float:
        return float(self.final @ weights)

    def resolved(self, weights: Array) -> bool:
        """Whether the mean is accurate in proportion to its size."""
        return not self.recurs(weights) or self.mean(np.abs(weights)) > RAREST * self.pace

    def recurs(self, weights: Array) -> bool:
        return bool(weights[self._recurring].any())

    def total(self, weights: Array) -> float:
        if not self.recurs(weights):
            if not self.visits.sum() * RAREST < 1:
                raise RefusedError(_TOO_RARE)
            return float(self.passing @ weights)
        rate = self.mean(weights)
        if (weights < 0).any() and abs(rate) <= 1e-9 * self.mean(np.abs(weights)):
            raise RefusedError("costs and revenue balance too closely to tell the total")
        return -math.inf if rate < 0 else math.inf

    def ratio(self, earned: Array, events: Array) -> float:
        """The limit of what is earned per event."""
        if self.recurs(events):
            if not self.resolved(events):
                raise RefusedError(_TOO_RARE)
            return self.mean(earned) / self.mean(events)
        total, count = self.total(earned), self.total(events)
        if count and total != math.inf:
            return total / count
        return math.inf if total else math.nan
