"""An adaptive neuro-fuzzy inference system (ANFIS) of one input.

Rule i says: if x is near centre i, then y = slope i * x + intercept i (first-order Sugeno).
"Near" is a Gaussian membership, and the output is the rules' mean, weighted by membership.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ...model.laws import Array


@dataclass(frozen=True)
class Anfis:
    centres: Array
    widths: Array
    slopes: Array
    intercepts: Array

    def memberships(self, x: Array) -> Array:
        """Shape (points, rules)."""
        return np.exp(_log_memberships(x, self.centres, self.widths))

    def __call__(self, x: Array) -> Array:
        return (self._weights(x) * self._rules(x)).sum(axis=1)

    def gradient(self, x: Array, y: Array) -> Array:
        """Of half the summed squared error, by the centres (row 0) and the widths (row 1)."""
        output = self(x)[:, None]
        by_log = (output - y[:, None]) * self._weights(x) * (self._rules(x) - output)
        z = (x[:, None] - self.centres) / self.widths
        return np.array([(by_log * z).sum(axis=0), (by_log * z * z).sum(axis=0)]) / self.widths

    def _weights(self, x: Array) -> Array:
        return softmax(_log_memberships(x, self.centres, self.widths), axis=1)

    def _rules(self, x: Array) -> Array:
        return x[:, None] * self.slopes + self.intercepts


def fit(x: Array, y: Array, rules: int = 5, epochs: int = 60) -> Anfis:
    """Hybrid learning: least squares for the rules, then a gradient step for the memberships.

    The step grows while the error falls. One that would raise the error is halved and tried again.
    """
    spacing = np.ptp(x) / (rules - 1)
    # Evenly spaced, with neighbours crossing at a membership of one half.
    widths = np.full(rules, spacing / np.sqrt(8 * np.log(2)))
    best, error = _least_squares(x, y, np.linspace(x.min(), x.max(), rules), widths)
    step = spacing / 50
    for _ in range(epochs):
        gradient = best.gradient(x, y)
        if not (length := np.linalg.norm(gradient)):
            break
        centres, widths = np.array([best.centres, best.widths]) - step * gradient / length
        trial, trial_error = _least_squares(x, y, centres, np.maximum(widths, spacing / 100))
        if trial_error < error:
            best, error, step = trial, trial_error, step * 1.1
        else:
            step /= 2
    return best


def _log_memberships(x: Array, centres: Array, widths: Array) -> Array:
    return -0.5 * ((x[:, None] - centres) / widths) ** 2


def _least_squares(x: Array, y: Array, centres: Array, widths: Array) -> tuple[Anfis, float]:
    weights = softmax(_log_memberships(x, centres, widths), axis=1)
    design = np.hstack([weights * x[:, None], weights])
    solution = np.linalg.lstsq(design, y)[0]
    slopes, intercepts = np.split(solution, 2)
    return Anfis(centres, widths, slopes, intercepts), float(np.sum((design @ solution - y) ** 2))
