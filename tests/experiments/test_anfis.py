"""The neuro-fuzzy fit."""

from dataclasses import replace

import numpy as np
import pytest

from kofn.experiments.papers import anfis

X, BETWEEN = np.linspace(0, 5, 26), np.linspace(0.1, 4.9, 25)


def dip(x):
    return 100 + 40 * np.exp(-3 * x) - 20 * np.exp(-0.5 * x)


def test_the_output_is_the_rules_mean_weighted_by_gaussian_memberships():
    rules = anfis.Anfis(*np.array([[0, 3], [1, 2], [2, -1], [1, 5]], dtype=float))
    near = np.exp([-0.5 * 2**2, -0.5 * 0.5**2])
    assert rules.memberships(np.array([2.0]))[0] == pytest.approx(near)
    assert rules(np.array([2.0]))[0] == pytest.approx(near @ [5, 3] / near.sum())


def test_a_line_is_fitted_exactly():
    assert anfis.fit(X, 3 - 2 * X)(BETWEEN) == pytest.approx(3 - 2 * BETWEEN, abs=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_the_gradient_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    rules, y = anfis.Anfis(*rng.uniform(0.5, 3, size=(4, 3))), rng.normal(size=len(X))

    def error(name, shift):
        return np.sum((replace(rules, **{name: getattr(rules, name) + shift})(X) - y) ** 2) / 2

    differences = [
        [(error(name, step) - error(name, -step)) / 2e-6 for step in 1e-6 * np.eye(3)]
        for name in ("centres", "widths")
    ]
    assert rules.gradient(X, y) == pytest.approx(np.array(differences), rel=1e-5, abs=1e-5)


def test_moving_the_memberships_helps_at_times_that_were_not_trained_on():
    before, after = (
        abs(anfis.fit(X, dip(X), epochs=epochs)(BETWEEN) - dip(BETWEEN)).max() for epochs in (0, 60)
    )
    assert after < before / 10
    assert after < abs(np.interp(BETWEEN, X, dip(X)) - dip(BETWEEN)).max() / 10
