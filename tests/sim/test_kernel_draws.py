"""The kernel's random numbers and times, against numpy's generator and each law's own functions."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

from kofn.model import laws
from kofn.model.compiled import compiled
from kofn.sim.kernel.lanes import LANES, exponentiate
from kofn.sim.kernel.sampling import (
    TIME,
    Sampler,
    age_at,
    encode_law,
    hazards,
    restock,
    stream,
)
from kofn.sim.kernel.streams import EXPONENTIAL_TAIL, NORMAL_TAIL, STREAM, word
from kofn.sim.kernel.structs import Image, root_of

ALARM = 1e-4
CONTINUOUS = [
    laws.Exponential(0.25),
    laws.Weibull(0.4, 3e-5),
    laws.Weibull(7, 100),
    laws.Lognormal(1, 0.5),
    laws.Lognormal(-4, 3),
    laws.Gamma(0.2, 2),
    laws.Gamma(2.5, 0.1),
    laws.Erlang(40, 1),
    laws.Uniform(2, 5),
    laws.Triangular(1, 2, 6),
    laws.Triangular(0, 0, 1),
    laws.PhaseType((0.3, 0.7), ((-0.1, 0), (0, -20))),
    laws.PhaseType((1, 0, 0), ((-7, 4, 2), (2, -9, 5), (1, 3, -10))),
    laws.PhaseType((1, 0), ((-1000, 1000), (999, -1000))),  # too many jumps to walk
    laws.GumbelHougaard(2, 1.1),
    laws.Scipy(stats.fisk(3, scale=2)),
    laws.Scipy(stats.beta(2, 3, loc=1, scale=4)),
]
compiled_here = compiled(sources=["../../sim/kernel/*.py"], _nrt=False)


@compiled_here
def words(state, out):
    for index in range(len(out)):
        out[index] = word(root_of(STREAM, state))


@compiled_here
def functions(law, ages, out):
    time = root_of(TIME, law)
    for index in range(len(ages)):
        out[0, index], out[1, index] = hazards(time, ages[index])
        out[2, index] = age_at(time, out[1, index])


@compiled_here
def batches(law, state, out):
    time = root_of(TIME, law)
    for index in range(len(out)):
        if index % LANES == 0:
            restock(time, root_of(STREAM, state), time.values)
        out[index] = time.values[index % LANES]


@compiled_here
def in_lanes(law, logs, out):
    time = root_of(TIME, law)
    for first in range(0, len(out), LANES):
        for lane in range(LANES):
            time.values[lane] = out[first + lane]
        exponentiate(time.values, logs, time.shift, time.stretch)
        for lane in range(LANES):
            out[first + lane] = time.values[lane]


def with_room(law):
    time = encode_law(law)
    time.values = np.zeros(LANES)
    return Image(time).load()


def draws(law, count, *counters):
    out = np.empty(count)
    Sampler(law).fill(stream(1, *counters), out)
    return out


def fit(sample, law, tail):
    """The p-value of a chi-squared test on cells that narrow towards both tails."""
    ends = np.geomspace(tail, 0.02, 8)
    chances = np.concatenate([ends, np.linspace(0.03, 0.97, 60), 1 - ends[::-1]])
    counts = np.diff(np.searchsorted(np.sort(sample), law.age_at(-np.log1p(-chances))), prepend=0)
    counts = np.append(counts, len(sample) - counts.sum())
    return stats.chisquare(counts, len(sample) * np.diff([0, *chances, 1])).pvalue


def test_the_generator_is_numpys_sfc64():
    peer = np.random.SFC64(5)
    state, out = peer.state["state"]["state"].copy(), np.empty(1000, np.uint64)
    words(state, out)
    assert out.tolist() == peer.random_raw(1000).tolist()


@pytest.mark.parametrize("size", [400_000, pytest.param(20_000_000, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("law", CONTINUOUS, ids=repr)
def test_draws_follow_their_law(law, size):
    assert fit(draws(law, size), law, 20 / size) > ALARM


def test_the_fit_sees_a_scale_that_is_one_percent_off():
    assert fit(1.01 * draws(laws.Weibull(2, 1), 400_000), laws.Weibull(2, 1), 5e-5) < ALARM


@pytest.mark.parametrize("law", CONTINUOUS[1:5], ids=repr)
def test_draws_in_batches_are_the_single_draws(law):
    out = np.empty(80_000)
    batches(with_room(law), stream(1), out)
    np.testing.assert_allclose(out, draws(law, len(out)), rtol=5e-14)


def test_the_ziggurats_have_the_right_tails():
    waits = draws(laws.Exponential(1), 4_000_000)
    scores = np.abs(np.log(draws(laws.Lognormal(0, 1), 4_000_000)))
    for sample, edge, law in (
        (waits, EXPONENTIAL_TAIL, stats.expon),
        (scores, NORMAL_TAIL, stats.halfnorm),
    ):
        beyond = sample[sample > edge]
        assert stats.binomtest(len(beyond), len(sample), law.sf(edge)).pvalue > ALARM
        assert stats.kstest(law.sf(beyond) / law.sf(edge), "uniform").pvalue > ALARM


def test_vector_exponentials_and_logarithms_lose_only_the_last_digits():
    law, rng = with_room(laws.Lognormal(0, 1)), np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-708, 708, 4000), rng.normal(size=4000)])
    in_lanes(law, False, found := x.copy())
    np.testing.assert_allclose(found, np.exp(x), rtol=1e-15)
    in_lanes(law, True, again := found.copy())
    assert (np.abs(again / found - 1) < 1e-15 * (1 + np.abs(x))).all()
    in_lanes(law, False, extreme := np.array([-1e300, -math.inf, 1e300, math.inf] * 2))
    assert extreme[:4] == pytest.approx(np.exp([-708, -708, 708, 708]), rel=1e-14, abs=0)


def test_an_empirical_time_takes_each_value_as_often():
    values, counts = np.unique(draws(laws.Discrete((0, 2, 2, 7)), 40_000), return_counts=True)
    assert values.tolist() == [0, 2, 7]
    assert stats.chisquare(counts, [10_000, 20_000, 10_000]).pvalue > ALARM


@pytest.mark.parametrize("law", CONTINUOUS, ids=repr)
def test_hazards_and_their_inverse_are_the_laws(law):
    ages = law.age_at(np.geomspace(1e-5, 10, 37))
    found = np.empty((3, len(ages)))
    functions(Image(encode_law(law, hazard=True)).load(), ages, found)
    np.testing.assert_allclose(found[0], law.hazard(ages), rtol=1e-5)
    np.testing.assert_allclose(found[1], law.cumulative_hazard(ages), rtol=1e-8)
    np.testing.assert_allclose(found[2], ages, rtol=1e-7)


def test_a_sampler_goes_on_where_it_stopped_and_survives_pickling():
    law, state, halves = CONTINUOUS[12], stream(1), np.empty((2, 50))
    sampler = Sampler(law)
    sampler.fill(state, halves[0])
    pickle.loads(pickle.dumps(sampler)).fill(state, halves[1])
    assert halves.ravel().tolist() == draws(law, 100).tolist() != draws(law, 100, 0).tolist()
