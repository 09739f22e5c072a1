import csv
import math

import numpy as np
import pytest
from scipy.io import mmread
from scipy.linalg import expm

from kofn import export
from kofn.cli import main
from kofn.model import Model
from kofn.model.errors import InputError, RefusedError
from support import expected_rows

RANDOM_START = {
    "k": 1,
    "n": 1,
    "life": {"dist": "hyperexponential", "probabilities": [0.3, 0.7], "rates": [1, 5]},
}


def rows_of(name):
    return [row for row in expected_rows() if row.model == name and not row.settings]


def states_in(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["he-5of12", "pump-station", "kumar-1of3", "series-diagram"])
def test_the_generator_and_its_table_give_the_known_values(name, tmp_path):
    table = export(name, tmp_path / "chain.mtx")
    generator = mmread(tmp_path / "chain.mtx").toarray()
    states = states_in(tmp_path / "chain.states.csv")
    assert len(states) == len(generator) == len(table)
    assert [float(state["cost_rate"]) for state in states] == table.cost_rate.tolist()
    initial = np.array([float(state["initial"]) for state in states])
    rows = [row for row in rows_of(name) if row.measure in states[0] and row.time < math.inf]
    assert rows
    for row in rows:
        value = initial @ expm(generator * row.time) @ [float(s[row.measure]) for s in states]
        assert value == pytest.approx(row.value, rel=1e-8, abs=0), row


def storm(path, query):
    """The query's value, weighted over the initial states as the export says to."""
    stormpy = pytest.importorskip("stormpy")
    if path.suffix == ".drn":
        model = stormpy.build_model_from_drn(str(path))
    else:
        model = stormpy.build_model(
            stormpy.parse_prism_program(str(path), prism_compatibility=True)
        )
    settings = stormpy.Environment()
    settings.solver().set_linear_equation_solver_type(stormpy.environments.EquationSolverType.EIGEN)
    formula = stormpy.parse_property(query)
    result = stormpy.model_checking(model, formula, environment=settings)
    chances = model.reward_models["initial"]
    return sum(chances.get_state_reward(i) * result.get_value(i) for i in model.initial_states)


def query_for(row):
    if row.measure == "mttf":
        return 'T=? [F "down"]'
    if row.measure == "reliability":
        return f'P=? [F<={row.time} "down"]'
    totals = {"failures": "failure_frequency", "cost": "cost_rate"}
    if row.measure in totals:
        return f'R{{"{totals[row.measure]}"}}=? [C<={row.time}]'
    return f'R{{"{row.measure}"}}=? [{"LRA" if row.time == math.inf else f"I={row.time}"}]'


@pytest.mark.parametrize("suffix", [".drn", ".prism"])
@pytest.mark.parametrize("name", ["he-5of12", "pump-station"])
def test_storm_gives_the_known_values(name, suffix, tmp_path):
    export(name, path := tmp_path / f"chain{suffix}")
    for row in rows_of(name):
        if row.measure not in ("mut", "mdt", "mean_availability"):  # ratios of the others
            known = 1 - row.value if row.measure == "reliability" else row.value
            # 1e-6 is Storm's own precision.
            assert storm(path, query_for(row)) == pytest.approx(known, rel=1e-6, abs=0), row


@pytest.mark.parametrize("suffix", [".drn", ".sm"])
def test_a_random_start_and_an_absorbing_state_reach_storm(suffix, tmp_path):
    table = export(Model(groups={"g": RANDOM_START}), path := tmp_path / f"chain{suffix}")
    assert "random" in table.attrs["notes"][0]
    survival = 0.3 * math.exp(-0.5) + 0.7 * math.exp(-2.5)
    assert storm(path, 'P=? [F[0.5,0.5] "up"]') == pytest.approx(survival, rel=1e-6)
    assert storm(path, 'T=? [F "down"]') == pytest.approx(0.3 + 0.7 / 5, rel=1e-6)


def test_names_stay_plain_text(tmp_path):
    name = '=SUM(1,"é")'
    arcs = [{"from": name, "to": "off", "rate": 1}]
    model = Model(diagram={"initial": name, "down": ["off"], "transitions": arcs})
    assert export(model, tmp_path / "chain.drn").label[0] == name
    first = states_in(tmp_path / "chain.states.csv")[0]
    assert first["label"] == first["detail"] == f"'{name}"


def test_the_command_names_its_files_after_the_model(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert len(export("he-5of12")) == 51
    assert not list(tmp_path.iterdir())
    assert main(["export", "he-5of12"]) == 0
    names = ["he-5of12.mtx", "he-5of12.prism", "he-5of12.states.csv"]
    assert capsys.readouterr().out.split() == sorted(p.name for p in tmp_path.iterdir()) == names
    assert main(["export", "markov-4of10", "--set", "groups.units.n=5", "--output", "a.drn"]) == 0
    assert len(states_in(tmp_path / "a.states.csv")) == 6


@pytest.mark.parametrize(
    ("model", "file", "options", "error", "words"),
    [
        ("maurya", "chain.txt", {}, InputError, "names no format"),
        ("maurya", "chain.mtx", {"max_states": 0}, InputError, "max_states: 0"),
        ("maurya", "missing/chain.mtx", {}, InputError, "is not there"),
        ("maurya", "chain.mtx", {"max_states": 2}, RefusedError, "past the limit of 2"),
        ("standby-fixed-repair", "chain.mtx", {}, RefusedError, "the repair of units"),
    ],
)
def test_a_refusal_leaves_the_folder_as_it_was(model, file, options, error, words, tmp_path):
    (tmp_path / "chain.mtx").write_text("earlier")
    with pytest.raises(error, match=words):
        export(model, tmp_path / file, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
