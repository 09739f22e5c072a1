"""The report says what the model and the result say, repeats its run, and holds up in a browser."""

import base64
import dataclasses
import html
import re
import shlex
import shutil

import pytest
from scipy import stats

import kofn
from kofn.cli import main
from kofn.experiments.examples import names
from kofn.model import Model
from kofn.model.measures import MEASURES
from kofn.report import glossary, recipe
from kofn.report.words import describe

NAMES = ["<script>alert(1)</script>", "$x$", "_hidden", r"a\b", "<img src=x>&amp;", "W" * 150]
QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


def words(model):
    passages = (f"{heading}: {' '.join(sentences)}" for heading, sentences in describe(model))
    return "\n".join(passages).replace("\N{NO-BREAK SPACE}", " ")


def written(result, folder):
    result.report(folder / "page.html")
    return (folder / "page.html").read_text(encoding="utf-8")


def block(page, name):
    return html.unescape(re.search(f'<pre id="{name}">\n?(.*?)</pre>', page, re.DOTALL)[1])


def test_the_pump_station_in_words():
    text = words(kofn.load("pump-station"))
    for phrase in (
        "up while “pumps” works and (“grid” works or “diesel” works)",
        "3 units and 1 spare, and works while at least 2 are healthy",
        "30 h on average (Erlang with 2 stages) from crew “fitter”, with priority 2 of 2",
        "starts 95% of the time",
        "99% of failures are contained",
        "It starts once 2 units wait",
        "every 20,000 h on average",
        "500 per h while down, 8000 for each outage",
    ):
        assert phrase in text


TIMES = [
    {"dist": "weibull", "shape": 2, "mean": 9},
    {"dist": "weibull", "shape": 3, "mean": 9},
    {"dist": "gamma", "shape": 2.5, "mean": 9},
    {"dist": "lognormal", "mean": 9, "sd": 2},
    {"dist": "lognormal", "mean": 9, "sd": 3},
    {"dist": "fixed", "value": 9},
    {"dist": "uniform", "low": 8, "high": 10},
    {"dist": "triangular", "low": 8, "mode": 9, "high": 10},
    {"dist": "empirical", "values": [8, 10]},
    {"dist": "hyperexponential", "probabilities": [0.5, 0.5], "rates": [1, 2]},
    {"dist": "gumbel_hougaard", "theta": 2, "phi": 2},
    stats.pareto(3),
]
PUMPS = {
    "k": [1],
    "n": [4],
    "life": [*TIMES, "never"],
    "repair": ["never"],
    "priority": [-1],
    "coverage": [0.9],
    "load": [{"rule": "dependence", "w": 0.5}, {"rule": "table", "factors": [4, 2, 1]}],
    "load.exponent": [2],
    "load.acts_on": ["hazard"],
    "spares.count": [2],
    "spares.life": [None],
    "spares.switch": [0.5],
    "spares.engage": ["last_resort"],
}
FITTER = {"size": [2], "speed": [2, [1, 2]], "threshold": [3], "vacation": [None]}
FITTER |= {"vacation.duration": [{"mean": 5}], "vacation.delay": [{"mean": 5}]}
FITTER |= {"vacation.repeat": [True], "vacation.speed": [0.5]}
PRICED = ["availability", "unavailability", "failure_frequency", "failed_units", "margin", "busy"]
CHANGES = [
    *({f"groups.pumps.{key}": value} for key, values in PUMPS.items() for value in values),
    *({f"crews.fitter.{key}": value} for key, values in FITTER.items() for value in values),
    *({f"costs.{key}": 7} for key in (*PRICED, "vacation", "fixed", "revenue")),
    {"crews.fitter.order": "fifo", "groups.pumps.priority": None, "groups.diesel.priority": None},
    {"groups.grid.life": None, "groups.grid.modes": {"storm": {"mean": 700}}},
    {"groups.pumps.n": None, "groups.pumps.units": [{"name": "old", "weight": 2}, {}, {}]},
    {"groups.pumps.n": None, "groups.pumps.units": [{"name": "old", "weight": 3}, {}, {}]},
    {"groups.pumps.n": None, "groups.pumps.units": [{"name": "new", "weight": 3}, {}, {}]},
    {"groups.grid.crew": "fitter"},
    {"shocks.flood.interval.mean": 5},
    {"shocks.flood.restore": "never"},
    {"shocks.flood.only_intact": True},
    {"shocks.flood": {"interval": {"mean": 5}, "groups": ["pumps"], "probability": 0.5}},
    {"shocks.flood": {"interval": {"mean": 5}, "groups": ["pumps"], "probability": 0.6}},
    {"shocks.flood": {"interval": {"mean": 5}, "groups": ["grid"], "probability": 0.6}},
    {"system.on_failure": "halt"},
    {"system.on_failure": "suspend"},
    {"system.restore": None},
    {"system.structure": {"k": 2, "of": ["pumps", "grid", "diesel"]}},
]


def test_every_key_changes_the_words():
    station = kofn.load("pump-station")
    seen = {words(station): {}}
    for change in CHANGES:
        assert seen.setdefault(words(station.replace(change)), change) is change


def test_every_bundled_model_and_measure_has_words():
    for name in names():
        model = kofn.load(name)
        parts = model.plan.states if model.diagram else [*model.groups, *model.crews, *model.shocks]
        assert all(f"“{part}”" in words(model) for part in parts)
    assert set(glossary.MEASURES) == set(MEASURES)


@pytest.mark.parametrize(
    "line",
    [
        "run he-5of12 --set w=0.3 --times 2.5 --measures availability --runs 300",
        "simulate maurya --measures reliability --engine simpy --runs 40",
    ],
)
def test_the_printed_command_repeats_the_run(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main([*line.split(), "--format", "csv", "--report", "page.html"])
    first = capsys.readouterr().out
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    (tmp_path / "model.toml").write_text(block(page, "model"), encoding="utf-8")
    main([*shlex.split(block(page, "command"))[1:], "--format", "csv"])
    assert "estimate" in first and capsys.readouterr().out == first
    assert "added in Python" not in page and f"kofn {kofn.__version__}" in page


@pytest.mark.parametrize(
    ("verb", "name", "keys", "flags"),
    [
        ("solve", "pump-station", {}, ""),
        ("solve", "pump-station", {"times": [*range(8), "inf"]}, "--times 0:7:8,inf"),
        ("solve", "maurya", {"measures": ["mttf", "outage_share"]}, "mttf,outage_share"),
        ("solve", "maurya", {"measures": "state[up; units: 1 failed]", "times": [1 / 3]}, "'"),
        ("solve", "weibull-3of5", {}, "mut,mdt"),
        ("run", "maurya", {"measures": "state", "runs": 100}, "--runs 100"),
        ("simulate", "maurya", {"measures": "mttf", "precision": 0.1}, "--precision 0.1"),
    ],
)
def test_a_result_from_python_has_its_command_too(verb, name, keys, flags, tmp_path, capsys):
    result = getattr(kofn, verb)(name, **keys)
    result.save(tmp_path / "saved.json")
    line = recipe.command(kofn.Result.read(tmp_path / "saved.json"))
    assert line.endswith(flags or "model.toml")
    main([verb, name, *shlex.split(line)[3:], "--format", "csv"])
    assert capsys.readouterr().out == result.to_csv()


def test_the_causes_are_the_known_shares(tmp_path):
    def group(fails, repair):
        return {"k": 1, "n": 1, "life": {"rate": fails}, "repair": {"mean": repair}}

    model = Model(groups={"often": group(0.3, 1), "long": group(0.1, 12)})
    page = written(kofn.solve(model, measures="mttf"), tmp_path)
    cells = re.findall(r"<td[^>]*>(.*?)</td>", page)
    assert cells[:6] == ["long", "80%", "25%", "often", "20%", "75%"]


def test_the_page_warns_of_what_cannot_be_trusted_or_repeated(tmp_path):
    model = Model(groups={"pump": {"k": 1, "n": 1, "life": stats.pareto(3)}})
    result = kofn.simulate(model, measures="mttf", runs=100, seed=5)
    page = written(dataclasses.replace(result, verdict="disagree", partial=True), tmp_path)
    assert "Stopped early. The engines disagree: do not rely" in page
    assert "no file form" in page and "with seed 5" in page and 'id="command"' not in page


@pytest.mark.parametrize("name", ["page.pdf", "nowhere/page.html"])
def test_a_bad_path_is_refused_before_the_work(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "maurya", "--report", name]) == 2
    out, err = capsys.readouterr()
    assert not out and err.startswith(f"kofn: {name}: ") and not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def oddly_named():
    group = {"k": 1, "n": 1, "modes": {name: {"mean": 50} for name in NAMES[1:]}}
    group |= {"repair": {"mean": 2}, "crew": NAMES[4]}
    title = f"</title>{NAMES[0]} {NAMES[5]}"
    model = Model(name=title, time_unit="<i>", groups={NAMES[0]: group}, crews={NAMES[4]: {}})
    return kofn.run(model, measures=["availability", "busy_period"], runs=300, seed=1)


def test_a_notebook_gets_an_escaped_table(oddly_named):
    shown = oddly_named._repr_html_()
    assert "<script" not in shown and "<img" not in shown and "mathjax_ignore" in shown
    assert f"busy_period[{NAMES[4]}]" in html.unescape(shown)
    assert shown.count("<tr>") == len(oddly_named.table) + 1


def test_the_page_in_a_browser(oddly_named, tmp_path):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    written(oddly_named, tmp_path)
    address, requests, complaints = (tmp_path / "page.html").as_uri(), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(address)
        for width in (360, 1280):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.title() == page.inner_text("h1") == oddly_named.model.name
        assert all(f"“{name}”" in page.inner_text("#system") for name in NAMES)
        assert page.text_content("#model") == oddly_named.model.to_toml()
        assert page.locator("script, i, [src=x]").count() == 0
        images = page.evaluate("[...document.images].map(each => [each.src, each.naturalWidth])")
    assert [url for url in requests if not url.startswith("data:")] == [address] and not complaints
    assert len(images) == 4 and all(width > 0 for _, width in images)
    causes = html.unescape(base64.b64decode(images[-1][0].partition(",")[2]).decode())
    assert all(f"{NAMES[0]}.{name}<" in causes for name in NAMES[1:4])
