"""A model is the same however it was written down."""

import math
import pickle
import re

import numpy as np
import pytest
from scipy import stats

from kofn.model import Crew, Erlang, Exponential, Group, Model, Weibull, laws, load
from kofn.model.errors import InputError
from kofn.model.expressions import evaluate
from kofn.model.measures import make_rows
from kofn.model.output import check_writable, plain_cell, whole_file
from kofn.model.reading import loads
from support import case, random_model

CLEAN = """format = 1
name = "Pompes à eau"

[system]
on_failure = "continue"

[groups.pumps]
k = 2
n = 3
life = { dist = "weibull", shape = 1.5, scale = 900 }
spares = { count = 1, switch = 0.95, engage = "last_resort" }
repair = { mean = 30 }
crew = "fitter"

[crews.fitter]
vacation = { duration = { mean = 72 }, repeat = false }
"""
SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-unmarked": CLEAN.encode("utf-16-be"),
    "code-page": CLEAN.encode("cp1252"),
    "windows-lines": CLEAN.replace("\n", "\r\n").encode(),
    "upper-keys": re.sub(r"\w+ =", lambda key: key[0].upper(), CLEAN).encode(),
    "other-case": CLEAN.replace("last_resort", "Last resort").replace('"fit', '"Fit').encode(),
    "stray-spaces": re.sub(r'"([^"]*)"', r'" \1 "', CLEAN).encode(),
    "quoted-numbers": re.sub(r"= ([\d.]+|false)", r'= "\1"', CLEAN).encode(),
    "decimal-counts": CLEAN.replace("n = 3\n", "n = 3.0\n").encode(),
    "percent-and-comma": CLEAN.replace("0.95", '"95 %"').replace("1.5", '"1,5"').encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_gives_the_clean_model(form, tmp_path):
    (tmp_path / "m.toml").write_bytes(SAVED_AS[form])
    model = load(tmp_path / "m.toml")
    assert model.plan == loads(CLEAN).plan
    assert model.name == "Pompes à eau"


def test_python_objects_give_the_plan_of_the_file():
    disks = Group(
        k=8, n=12, life=Exponential(mean=1e5), repair=Erlang(stages=2, mean=24), crew="rebuild"
    )
    model = Model(groups={"disks": disks}, crews={"rebuild": Crew()})
    assert model.plan == case("rare-storage").plan
    assert model.replace({"groups.disks.k": 9}).plan.groups[0].k == 9


@pytest.mark.parametrize("seed", range(30))
def test_a_model_survives_its_text_and_pickling(seed):
    model = random_model(np.random.default_rng(seed), "general", diagram=seed % 5 == 0)
    assert repr(pickle.loads(pickle.dumps(model)).plan) == repr(model.plan)
    if any(isinstance(law, laws.Scipy) for law in model.plan.laws()):
        with pytest.raises(InputError, match="no file form"):
            model.to_toml()
    else:
        assert loads(model.to_toml()).plan == model.plan


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("(n - 1) * mu", 4.5),
        ("-2**2 + 2^3", 4),
        ("2 * lambda", 0.2),
        ("max(1, sqrt(n)) / exp(log(4))", 0.5),
        ("0,125", 0.125),
        ("007", 7),
        ("99.9%", 0.999),
    ],
)
def test_arithmetic(text, value):
    assert evaluate(text, {"n": 4, "mu": 1.5, "lambda": 0.1}) == pytest.approx(value, rel=1e-15)


def test_replace_reaches_parameters_and_dotted_keys_and_leaves_the_original():
    model = case("he-5of12")
    changed = model.replace(
        {"groups.components.life.mean": 4, "crews.repairman.vacation": None}, w=1
    )
    group = changed.plan.groups[0]
    assert group.kinds[0].modes[0].law == laws.Exponential(0.25)
    assert group.load.parameter == 1
    assert changed.plan.crews[0].vacation is None
    assert loads(changed.to_toml()).plan == changed.plan
    assert model.plan == case("he-5of12").plan


def test_setting_the_only_use_of_a_parameter_is_no_mistake_but_then_setting_it_is():
    model = case("he-5of12").replace({"groups.components.load.w": 0.25})
    assert model.plan.groups[0].load.parameter == 0.25
    assert loads(model.to_toml()).plan == model.plan
    with pytest.raises(InputError, match="not a parameter"):
        model.replace(w=1)


def test_a_model_cannot_be_changed_behind_its_plan():
    model = case("he-5of12")
    with pytest.raises(TypeError, match="replace"):
        model.parameters["w"] = 1
    with pytest.raises(ValueError, match="frozen"):
        model.groups["components"].k = 1


def test_listed_units_that_are_alike_are_counted():
    units = [{"name": "A"}, {"life": {"rate": 2}}, {"name": "C"}]
    kinds = Model(groups={"g": {"k": 1, "life": {"rate": 1}, "units": units}}).plan.groups[0].kinds
    assert [(kind.count, kind.names) for kind in kinds] == [(2, ("A", "C")), (1, ("unit 2",))]


def law_of(time):
    return next(Model(groups={"g": {"k": 1, "n": 1, "life": time}}).plan.laws())


FAMILIES = [
    ({"mean": 4}, stats.expon(scale=4)),
    ({"dist": "erlang", "stages": 3, "rate": 2}, stats.gamma(3, scale=0.5)),
    ({"dist": "gamma", "shape": 0.4, "mean": 2}, stats.gamma(0.4, scale=5)),
    (Weibull(shape=2, mean=math.sqrt(math.pi)), stats.weibull_min(2, scale=2)),
    ({"dist": "lognormal", "mean": 2, "sd": 2}, stats.lognorm(math.log(2) ** 0.5, scale=2**0.5)),
    ({"dist": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3)),
    ({"dist": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
    ({"dist": "triangular", "low": 0, "mode": 0, "high": 5}, stats.triang(0, 0, 5)),
    (
        {"dist": "phase_type", "alpha": [1, 0], "generator": [[-2, 2], [0, -2]]},
        stats.gamma(2, 0, 0.5),
    ),
    ({"dist": "gumbel_hougaard", "theta": 1, "phi": 0.5}, stats.gompertz(0.5)),
    ({"dist": "gumbel_hougaard", "theta": 3, "phi": 1}, stats.gompertz(1)),
    ({"dist": "gumbel_hougaard", "theta": 1, "phi": 1, "x": 1}, stats.expon(scale=1 / math.e)),
    *((frozen, frozen) for frozen in (stats.lomax(4), stats.lognorm(0.5, scale=3))),
    *((frozen, frozen) for frozen in (stats.weibull_min(2, 1, 3), stats.triang(0.5, loc=1))),
]


@pytest.mark.parametrize(("time", "known"), FAMILIES)
def test_each_family_is_the_distribution_that_scipy_knows(time, known):
    law, chances = law_of(time), np.array([1e-6, 0.01, 0.3, 0.6, 0.99, 0.999999])
    ages = known.ppf(chances)
    for name in ("sf", "cdf", "pdf"):
        np.testing.assert_allclose(getattr(law, name)(ages), getattr(known, name)(ages), rtol=1e-8)
    np.testing.assert_allclose(law.hazard(ages), known.pdf(ages) / known.sf(ages), rtol=1e-8)
    np.testing.assert_allclose(law.age_at(-np.log1p(-chances)), ages, rtol=1e-8)
    np.testing.assert_allclose([law.mean, law.variance], known.stats(), rtol=1e-7)


@pytest.mark.parametrize("frozen", [stats.norm(5), stats.poisson(3), stats.pareto(0.5)])
def test_a_scipy_distribution_that_is_no_time_is_refused(frozen):
    with pytest.raises(InputError, match=r"groups\.g\.life"):
        law_of(frozen)


def test_a_file_is_written_whole_or_not_at_all(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), whole_file(target) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    with whole_file(target) as temporary:
        temporary.write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


@pytest.mark.parametrize(("path", "wanted"), [("no/out.csv", "not there"), (".", "not a file")])
def test_a_bad_output_path_is_named(path, wanted, tmp_path):
    with pytest.raises(InputError, match=wanted):
        check_writable(tmp_path / path)


def test_a_name_is_no_formula_in_a_spreadsheet():
    cells = ["=1+1", " @x", "-1.5", "pumps"]
    assert [plain_cell(cell) for cell in cells] == ["'=1+1", "' @x", "-1.5", "pumps"]


def test_a_name_matches_however_its_accents_are_encoded():
    text = CLEAN.replace("crews.fitter", 'crews."\u00e9quipe"').replace("fitter", "E\u0301quipe")
    assert loads(text).plan.groups == loads(CLEAN).plan.groups
    (row,) = make_rows(loads(text).plan, ["busy_period[E\u0301QUIPE]"], [])
    assert row.subject == "\u00e9quipe"


def test_two_histograms_are_not_taken_for_one_model():
    counts = [1, 2, 1], [2, 1, 2]
    lives = (stats.rv_histogram((each, [0, 1, 2, 3]))() for each in counts)
    first, second = (Model(groups={"g": {"k": 1, "n": 1, "life": life}}).plan for life in lives)
    assert repr(first) != repr(second)


@pytest.mark.parametrize("name", ["表示システム", "管理表"])
def test_a_letter_that_ends_like_a_backslash_is_no_escape(name, tmp_path):
    data = CLEAN.replace("Pompes à eau", name).encode("cp932")
    assert b"\\" in data
    (tmp_path / "m.toml").write_bytes(data)
    model = load(tmp_path / "m.toml")
    assert (model.name, model.plan) == (name, loads(CLEAN).plan)
