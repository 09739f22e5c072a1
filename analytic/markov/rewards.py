"""Each measure as a reward that a chain earns in its states."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...model.measures import Row
from ..chain import Chain
from .generator import Array

Reward = tuple[str, str | None]  # a point measure and its subject

INTEGRALS = {
    "failures": "failure_frequency",
    "failures_by": "failure_frequency",
    "uptime": "availability",
    "mean_availability": "availability",
    "busy_time": "busy",
    "cost": "cost_rate",
    "profit": "cost_rate",
}


def terms(chain: Chain, row: Row) -> Iterator[tuple[float, Reward]]:
    """The row's point measure as a weighted sum of rewards, none of which is ever negative."""
    measure = INTEGRALS.get(row.measure, row.measure)
    if measure != "cost_rate":
        yield 1.0, (measure, row.subject)
        return
    sign = -1.0 if row.measure == "profit" else 1.0
    for name, price in vars(chain.plan.prices).items():
        if price:
            yield sign * price, (name, None)


def by_state(chain: Chain, reward: Reward) -> Array:
    values: ArrayLike
    match reward:
        case "fixed", _:
            values = np.ones(chain.size)
        case "availability", _:
            values = chain.up
        case "unavailability", _:
            values = ~chain.up
        case "failure_frequency", None:
            values = chain.failure_rates
        case "failure_frequency", cause:
            passages = chain.passages
            own = passages.cause == chain.plan.causes.index(cause)
            values = np.bincount(passages.source[own], passages.weight[own], chain.size)
        case name, _:
            values = getattr(chain, name)
    return np.asarray(values, dtype=np.float64)


def matrix(chain: Chain, rewards: Sequence[Reward]) -> sparse.csr_array:
    """States by rewards."""
    wanted = {label: i for i, (name, label) in enumerate(rewards) if name == "state"}
    states, columns, amounts = [], [], []
    if wanted:
        labels, index = chain.labels
        column = np.array([wanted.get(label, -1) for label in labels])[index]
        states.append(np.flatnonzero(column >= 0))
        columns.append(column[column >= 0])
        amounts.append(np.ones(len(states[-1])))
    for i, reward in enumerate(rewards):
        if reward[0] != "state":
            values = by_state(chain, reward)
            states.append(np.flatnonzero(values))
            columns.append(np.full(len(states[-1]), i))
            amounts.append(values[states[-1]])
    entries = np.concatenate(amounts), (np.concatenate(states), np.concatenate(columns))
    return sparse.csr_array(entries, shape=(chain.size, len(rewards)))
