"""Each numerical route against mpmath, on seeded random chains with rates nine orders apart."""

import math
from dataclasses import replace
from functools import cache

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from kofn.analytic.markov import elimination, implicit, longrun
from kofn.analytic.markov.chebyshev import expand
from kofn.analytic.markov.course import Process
from kofn.analytic.markov.envelope import Envelope
from kofn.analytic.markov.generator import Generator
from kofn.analytic.markov.iteration import iterate
from kofn.analytic.markov.squaring import square
from kofn.analytic.markov.uniformisation import uniformise
from kofn.model.progress import SILENT

SEEDS = range(6)
SHAPES = ("closed", "leaky", "absorbing")


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(120):
        yield


def random_chain(seed, size=8, orders=9, shape="closed"):
    """A ring with chords. Its rates are log-uniform, up to 1."""
    rng = np.random.default_rng(seed)
    arcs = (rng.random((size, size)) < 2 / size) | np.roll(np.eye(size, dtype=bool), 1, axis=1)
    rates = arcs * 10 ** -rng.uniform(0, orders, arcs.shape)
    leak = np.zeros(size)
    if shape == "leaky":
        leak[-1] = 10 ** -rng.uniform(0, orders)
    if shape == "absorbing":
        rates[-1] = 0
    return Generator.of(rates, leak)


def exact_generator(generator):
    matrix = mpmath.matrix(generator.rates.toarray().tolist())
    for i in range(generator.size):
        matrix[i, i] = -mpmath.fsum(matrix[i, :]) - generator.leak[i]
    return matrix


def exact_stationary(generator):
    matrix = exact_generator(generator).T
    matrix[0, :] = mpmath.ones(1, generator.size)
    return np.array(mpmath.lu_solve(matrix, mpmath.eye(generator.size)[:, 0]), float).ravel()


@cache
def exact_course(seed, orders, shape, times):
    """By state, from the spectrum: the chances at the times, and their integrals."""
    roots, right = mpmath.eig(exact_generator(random_chain(seed, 8, orders, shape)))
    left = right**-1

    def combine(factors):
        row = right[0, :] * mpmath.diag(factors) * left
        return [float(mpmath.re(each)) for each in row]

    values = [combine([mpmath.exp(r * t) for r in roots]) for t in times]
    areas = [combine([mpmath.expm1(r * t) / r if r else t for r in roots]) for t in times]
    return np.array(values), np.array(areas)


def check_course(route, seed, orders, shape, times, tolerance):
    generator = random_chain(seed, 8, orders, shape)
    process = Process(generator, np.eye(8)[0], sparse.eye_array(8, format="csr"))
    found = route(process, np.array(times))
    for ours, exact in zip(found, exact_course(seed, orders, shape, times), strict=True):
        assert_allclose(ours, exact, rtol=tolerance, atol=1e-100)


STIFF_TIMES = (1e-6, 0.3, 50.0, 1e4, 3e6, 1e9, 1e12, 1e15)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", SEEDS)
def test_squaring(seed, shape):
    check_course(lambda p, t: square(p, t, SILENT), seed, 9, shape, STIFF_TIMES, 1e-12)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", SEEDS)
def test_uniformisation_step_by_step(seed, shape):
    times = (1e-6, 0.3, 50.0, 1e4)
    check_course(lambda p, t: uniformise(p, t, math.inf, SILENT), seed, 9, shape, times, 1e-10)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", SEEDS)
def test_uniformisation_into_its_tail(seed, shape):
    times = (1.0, 100.0, 1e3, 1e4, 3e4, 1e5, 1e6, 1e12)
    check_course(lambda p, t: uniformise(p, t, math.inf, SILENT), seed, 3, shape, times, 5e-9)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_chebyshev_series_is_right_wherever_it_answers(seed, shape):
    times = (1e-6, 0.3, 50.0, 1e4)
    process = Process(random_chain(seed, 8, 9, shape), np.eye(8)[0], sparse.csr_array(np.eye(8)))
    answered = 0
    for state in range(8):
        one = replace(process, rewards=process.rewards[:, [state]])
        found = expand(one, np.array(times), SILENT)
        for ours, exact in zip(found, exact_course(seed, 9, shape, times), strict=True):
            given = ~np.isnan(ours[:, 0])
            assert_allclose(ours[given, 0], exact[given, state], rtol=3e-9)
            answered += given.sum()
    assert answered > 8


def implicitly(process, times):
    return implicit.Implicit(process).course(times, math.inf, SILENT)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", SEEDS)
def test_implicit_steps(seed, shape):
    check_course(implicitly, seed, 9, shape, STIFF_TIMES, 5e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("shape", SHAPES)
def test_implicit_steps_on_a_chain_too_wide_to_eliminate(shape, monkeypatch):
    monkeypatch.setattr(Envelope, "fits", False)
    check_course(implicitly, 0, 3, shape, (50.0, 1e12), 5e-9)


@pytest.mark.parametrize("dense_states", [0, 100])
@pytest.mark.parametrize("seed", SEEDS)
def test_elimination(seed, dense_states, monkeypatch):
    monkeypatch.setattr(longrun, "DENSE_STATES", dense_states)
    generator = random_chain(seed, 25)
    assert_allclose(
        longrun.balance(generator, SILENT).floats(), exact_stationary(generator), rtol=1e-13
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_wide_elimination(seed, monkeypatch):
    monkeypatch.setattr(elimination, "SAFE", 2.0)
    generator = random_chain(seed, 25)
    assert_allclose(
        longrun.balance(generator, SILENT).floats(), exact_stationary(generator), rtol=1e-13
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_iteration(seed):
    generator = random_chain(seed, 25)
    assert_allclose(iterate(generator, 1e10, SILENT), exact_stationary(generator), rtol=1e-10)


@pytest.mark.parametrize("seed", SEEDS)
def test_occupation(seed):
    generator = random_chain(seed, 25, shape="leaky")
    start = np.random.default_rng(seed).dirichlet(np.ones(25)) * (np.arange(25) % 3 == 0)
    exact = mpmath.lu_solve(-exact_generator(generator).T, start.tolist())
    found = longrun.occupation(generator.rates, generator.leak, start)
    assert_allclose(found, np.array(exact, float).ravel(), rtol=1e-13)
