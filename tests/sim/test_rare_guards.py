"""Rare events on arbitrary models, through the command, and where they must not be believed."""

import csv
import io
import math
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from kofn.analytic import solve
from kofn.cli import main
from kofn.experiments.crosscheck import against_estimate
from kofn.model import Model
from kofn.model.errors import RefusedError
from kofn.model.measures import Row, undefined
from kofn.sim import Options, simulate
from kofn.sim.rare import guide
from kofn.sim.rare.experiments import _images
from kofn.sim.rare.weighing import weigh
from support import _Draw, case, expected_rows, random_model

INF = math.inf
TIMED = ("unreliability", "unavailability", "failure_frequency", "failures")
YEARLY = Row("unreliability", 8760.0)


def rare(model, rows, seed=1, **options):
    return simulate(model.plan, rows, Options(rare=True, seed=seed, **options))


def seeds(usual, thorough):
    later = (pytest.param(seed, marks=pytest.mark.thorough) for seed in range(usual, thorough))
    return [*range(usual), *later]


@pytest.mark.parametrize("seed", seeds(12, 60))
def test_agrees_with_plain_simulation_on_any_model(seed):
    """Failure is common here, so every way in which branches meet and overlap has weight."""
    times = "fixed" if seed % 6 == 5 else "general"
    model = random_model(np.random.default_rng(seed), times, diagram=seed % 6 == 4)
    rows = [Row(name, 3.0) for name in TIMED if not undefined(model.plan, Row(name, 3.0))]
    found = rare(model, rows, seed, runs=200).values
    plain = simulate(model.plan, rows, Options(runs=20_000, seed=seed)).values
    for row in rows:
        assert against_estimate(found[row], plain[row]).p_value > 1e-5, row


class _Sturdy(_Draw):
    """Lives and shocks are a thousand times longer, and all chances of harm as much smaller."""

    def time(self, mean, plain=0.65, atoms=True):
        return super().time(mean * 1000 if mean >= 4 else mean, plain, atoms)

    def probability(self, low):
        return self.number(0.1, 1) / 1000 if low < 0.5 else 1 - self.number(0.1, 1) / 1000


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_agrees_with_the_exact_engine_on_any_sturdy_model(seed):
    draw = _Sturdy(np.random.default_rng(seed), "phase_type")
    model = Model(**draw.system(1), parameters=draw.parameters)
    rows = [Row("unreliability", 50.0), Row("unavailability", 50.0), Row("unavailability", INF)]
    rows += [Row("mttf")] * (seed >= 6)
    found = rare(model, rows, seed, runs=200).values
    assert found[rows[0]].value == 0 or found[rows[0]].ess > 100
    with suppress(RefusedError):
        exact = solve(model.plan, list(found), max_states=50_000).values
        for row, value in exact.items():
            assert found[row].p_value(value, tolerance=1e-8 * min(value, 1e300)) > 1e-5, row


def test_the_command_meets_a_precision_on_the_published_rows(capsys):
    arguments = "run rare-storage --rare --precision 0.02 --times 8760,inf --seed 1 --format csv"
    assert main([*arguments.split(), "--measures", "unreliability,unavailability,mttf"]) == 0
    table = {
        (r["measure"], r["time"]): r for r in csv.DictReader(io.StringIO(capsys.readouterr().out))
    }
    table = {(name, float(time) if time else None): row for (name, time), row in table.items()}
    published = [each for each in expected_rows() if each.model == "rare-storage"]
    assert len(published) == 3
    for each in published:
        row = table[each.measure, each.time]
        assert row["verdict"] == "agree" and float(row["ess"]) > 100
        assert float(row["high"]) - float(row["low"]) <= 0.04 * float(row["estimate"])
        assert abs(float(row["estimate"]) - each.value) < 4 * float(row["std_error"])


def test_digits_depend_on_the_seed_alone():
    model, rows = case("rare-storage"), [YEARLY, Row("mttf")]
    one, three = (rare(model, rows, runs=600, workers=count).values for count in (1, 3))
    assert one == three
    assert rare(model, [YEARLY, Row("mdt")], runs=600).values[YEARLY] == one[YEARLY]
    assert rare(model, [YEARLY], seed=2, runs=600).values[YEARLY] != one[YEARLY]


def test_other_measures_are_estimated_plainly():
    model, row = case("rare-storage"), Row("failed_units", 100.0)
    found = rare(model, [row, YEARLY], runs=100).values
    assert found[row] == simulate(model.plan, [row], Options(runs=100, seed=1)).values[row]
    assert found[row].ess is None and found[YEARLY].ess > 50


def test_a_failure_that_is_all_but_certain_is_bounded_by_the_trunks():
    rows = [Row("reliability", time) for time in (5000.0, 1e7)]
    near, far = rare(case("standby-fixed-repair"), rows, runs=100).values.values()
    assert near.value == 0 and near.high == pytest.approx(-math.log(0.025) / 100)
    assert far.value == 0 and far.high < 0.5  # that of the survivors at the window's end


def test_a_checkpoint_gives_the_same_digits(tmp_path):
    model, path = case("rare-storage"), tmp_path / "job"
    first, again = (rare(model, [YEARLY], runs=64, checkpoint=path).values for _ in range(2))
    assert first == again == rare(model, [YEARLY], runs=64).values


def test_a_few_weights_are_inconclusive_and_raise_no_alarm():
    weights = np.append(np.full(509, 1e-12), [3e-9, 1e-9, 2e-9])
    tallies = weights[:, None, None]
    found = weigh(
        {"runs": np.ones(512), "tallies": tallies, "squares": tallies**2}, weights, (0, 0)
    )
    assert found.ess == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert not found.conclusive and found.high == INF
    assert found.p_value(1000 * found.value) == 1


def test_too_few_runs_are_inconclusive():
    found = rare(case("rare-storage"), [YEARLY], runs=20)
    assert not found.values[YEARLY].conclusive
    assert any("effective sample size" in note for note in found.notes)


def test_a_failure_that_no_branch_reaches_is_inconclusive():
    """The spare's life is fixed, and an exponential repair is never made to outlast it."""
    life, spares = {"dist": "fixed", "value": 40}, {"count": 1}
    group = {"k": 1, "n": 1, "life": life, "spares": spares, "repair": {"mean": 1}}
    row = Row("unreliability", 100.0)
    found = rare(Model(groups={"g": group}), [row], runs=100).values[row]
    assert not found.conclusive and found.p_value(math.exp(-40)) == 1


def test_bad_guesses_cost_precision_and_add_no_bias(monkeypatch):
    def backwards(climb, ladder=guide._Climb.ladder):
        usual = ladder(climb)
        return replace(usual, gains=[-3 * gain for gain in usual.gains], shape=4.0)

    units = [{"life": {"mean": 1e4}}] * 2 + [{"life": {"mean": 3e4}}] * 3
    model = Model(groups={"g": {"k": 2, "units": units, "repair": {"mean": 11}}})
    monkeypatch.setattr(guide._Climb, "ladder", backwards)
    found = rare(model, [YEARLY], runs=500).values[YEARLY]
    _images.cache_clear()
    assert found.conclusive and found.p_value(solve(model.plan, [YEARLY]).values[YEARLY]) > 1e-4


def test_mttf_is_refused_where_no_rate_of_failure_settles():
    """The first pair wears out over ages, and the second has events all the while."""
    groups = {
        "slow": {"k": 1, "n": 2, "life": {"mean": 1e9}},
        "fast": {"k": 1, "n": 3, "life": {"mean": 100}, "repair": {"mean": 1}},
    }
    model = Model(groups=groups, system={"structure": {"parallel": ["slow", "fast"]}})
    with pytest.raises(RefusedError, match="does not forget its start"):
        rare(model, [Row("mttf")], workers=1)


def test_plain_simulation_gives_a_bound_and_suggests_the_flag():
    code = (
        "import sys; from kofn.cli import main; "
        "main('simulate rare-storage --measures unreliability --times 8760 --runs 1000'.split()); "
        "assert 'kofn.sim.rare' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--rare" in done.stderr and f"{1 - 0.025 ** (1 / 1000):.3g}" in done.stdout


def test_a_life_that_cannot_be_forced_gets_a_warning():
    def notes(life):
        model = Model(groups={"g": {"k": 1, "n": 2, "life": life, "repair": {"mean": 0.1}}})
        return " ".join(rare(model, [Row("unreliability", 30.0)], runs=64).notes)

    assert "cannot force" in notes({"dist": "empirical", "values": [7, 11.5]})
    assert "cannot force" not in notes({"mean": 9})
