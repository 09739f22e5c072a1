"""The mean yield of a large block's epochs, by uniformisation with sparse matrices."""

import numpy as np
from scipy import special
from scipy.sparse import csr_array, diags_array, eye_array, hstack

from ...model.laws import Array
from .budget import CALL, EXPONENTIAL, TOUCH, Budget
from .process import Indices

_NEGLIGIBLE = 1e-70


def sparse_means(
    keeps: csr_array,
    leak: Array,
    speed: Array,
    entries: Indices,
    ages: Array,
    weights: Array,
    budget: Budget,
) -> csr_array:
    """Entries by parts and states. Each row of weights makes a part; the last is the time spent."""
    size, exits = len(leak), keeps.sum(axis=1) + leak
    running = speed > 0
    pace = np.divide(1, speed, out=np.zeros(size), where=running)
    onward, paused_time = _through_pauses(keeps, exits, running, budget)
    rate = 1.02 * float((exits * pace).max()) or 1.0  # the excess keeps the steps from cycling
    jumps = diags_array(pace / rate) @ keeps
    step = (jumps @ onward + diags_array((1 - exits * pace / rate) * running)).tocsr()
    start = eye_array(size, format="csr")[entries]
    parts = _poisson_sums(start @ onward, step, rate * ages, weights, budget)
    spent = parts[-1] @ diags_array(pace)
    parts[-1] = spent + (start + spent @ keeps) @ paused_time
    return hstack(parts, format="csr")


def _through_pauses(
    keeps: csr_array, exits: Array, running: np.ndarray, budget: Budget
) -> tuple[csr_array, csr_array]:
    """From each state, the first running state met, and the time in each paused one until then."""
    hold = diags_array(np.divide(1, exits, out=np.zeros(len(exits)), where=~running))
    visits = diags_array(1.0 * ~running).tocsr()
    power = (hold @ keeps @ visits).tocsr()
    while power.nnz:
        budget.spend(10 * CALL + 20 * TOUCH * visits.nnz * (1 + power.nnz / len(exits)))
        visits, power = visits + visits @ power, _pruned(power @ power)
    time, stays = visits @ hold, diags_array(1.0 * running)
    return (stays + time @ keeps @ stays).tocsr(), time.tocsr()


def _poisson_sums(
    term: csr_array, step: csr_array, means: Array, weights: Array, budget: Budget
) -> list[csr_array]:
    parts = [csr_array(term.shape) for _ in weights]
    totals, count = weights.sum(axis=1), 0
    while True:
        budget.spend(30 * CALL + 10 * EXPONENTIAL * len(means) + 15 * TOUCH * parts[-1].nnz)
        following = _pruned(term @ step)
        rest = weights @ (special.gammainc(count, means) if count else np.ones(len(means)))
        settled = (abs(following - term) - 1e-15 * term).max() <= _NEGLIGIBLE
        if settled or np.all(rest <= _NEGLIGIBLE * totals):
            return [part + share * term for part, share in zip(parts, rest, strict=True)]
        shares = weights @ np.exp(special.xlogy(count, means) - means - special.gammaln(count + 1))
        parts = [part + share * term for part, share in zip(parts, shares, strict=True)]
        term, count = following, count + 1


def _pruned(matrix: csr_array) -> csr_array:
    matrix.data[matrix.data < 1e-20 * _NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    return matrix
