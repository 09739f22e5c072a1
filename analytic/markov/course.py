"""The question that every transient method answers, and the answer."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .generator import Array, Generator

TASK = "solving over time"


@dataclass(frozen=True, eq=False)
class Process:
    generator: Generator
    start: Array
    rewards: sparse.csr_array  # states by rewards; none is negative

    @cached_property
    def peaks(self) -> Array:
        return peaks(self.rewards)

    @cached_property
    def pace(self) -> float:
        """A rate above every state's. The margin keeps the uniformised chain from cycling."""
        return 1.02 * float(self.generator.outflow.max()) or 1.0


class Course(NamedTuple):
    """Times by rewards. A row is nan where the method did not get that far."""

    values: Array
    integrals: Array

    @classmethod
    def unknown(cls, process: Process, times: Array) -> "Course":
        shape = len(times), process.rewards.shape[1]
        return cls(np.full(shape, np.nan), np.full(shape, np.nan))


def peaks(rewards: sparse.csr_array) -> Array:
    """The largest value of each reward."""
    found = np.zeros(rewards.shape[1])
    np.maximum.at(found, rewards.indices, rewards.data)
    return found
