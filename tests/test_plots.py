"""Pictures hold the right numbers, on the right axes, with users' names as plain text."""

import dataclasses
import math
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import kofn
from kofn.cli import main
from kofn.model import Model
from kofn.plots.canvas import render
from kofn.plots.scales import choose_scale
from support import random_model

NAMES = ["<script>", "$x$", "_hidden", r"a\b", r"$\oops{$"]


def unit(fails=0.1, mends=1.0, **more):
    group = {"k": 1, "n": 1, "life": {"rate": "fails"}, "repair": {"rate": "mends"}}
    return Model(parameters={"fails": fails, "mends": mends}, groups={"pump": group}, **more)


def down(time, fails=0.1, mends=1.0):
    return fails / (fails + mends) * -np.expm1(-(fails + mends) * np.asarray(time))


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def drawn_texts(figure):
    """Each piece of text in the SVG. Typeset mathematics would come in single letters."""
    tree = ElementTree.fromstring(render(figure, "svg")[0])
    return {each.text for each in tree.iter("{http://www.w3.org/2000/svg}text")}


def longest_line(axes):
    return max(axes.lines, key=lambda line: len(line.get_xdata())).get_data()


def test_three_times_give_a_smooth_exact_curve_over_a_band():
    result = kofn.run(unit(), measures=["availability", "mttf"], runs=4000, seed=1)
    before = result.to_json()
    figure = result.plot()
    curve, single = figure.axes
    times, exact = longest_line(curve)
    assert len(times) > 100 and times.max() == result.table["time"].drop(3).max()
    np.testing.assert_allclose(exact, 1 - down(times), rtol=1e-8)
    band = pd.DataFrame(curve.collections[0].get_paths()[0].vertices).groupby(0)[1]
    assert ((band.min().to_numpy() <= exact) & (exact <= band.max().to_numpy())).mean() > 0.8
    assert (band.max() - band.min()).max() < 0.025
    assert {"long run = 0.9091", "∞", "exact", "simulated, 95% band"} <= set(texts(figure))
    assert "10" in texts(single)
    assert result.to_json() == before
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_fine_table_is_drawn_as_it_is():
    result = kofn.solve(unit(), times=np.linspace(1, 5, 30), measures="reliability")
    times, values = longest_line(result.plot().axes[0])
    assert list(times) == list(result.table["time"])
    np.testing.assert_allclose(values, np.exp(-0.1 * times), rtol=1e-8)


def test_small_chances_and_those_near_one_get_log_axes():
    result = kofn.solve(unit(1e-7), times=[1, 9], measures=["unavailability", "availability"])
    small, near_one = result.plot().axes
    assert small.get_yscale() == "log"
    assert small.get_ylim()[0] < down(1, 1e-7) < down(9, 1e-7) < small.get_ylim()[1] < 1e-6
    steps = np.diff(near_one.yaxis.get_transform().transform(np.array([0.9, 0.99, 0.999])))
    assert steps == pytest.approx([1, 1])
    assert "1 − 1e-07" in [label.get_text() for label in near_one.get_yticklabels()]
    assert choose_scale("availability", [0.2, 0.5, 0.99]) == "linear"
    assert choose_scale("mttf", [1, 30, 1e3, 1e5]) == "log"
    assert choose_scale("profit", [-1, 1, 1e5]) == "linear"


def test_a_twin_is_marked_and_nothing_is_called_exact():
    shown = texts(kofn.run("weibull-load", runs=500, seed=1).plot())
    assert "twin (approximation)" in shown and "exact" not in shown


def test_a_disagreement_is_marked():
    result = kofn.run(unit(), times=[2], measures=["availability", "mttf"], runs=500, seed=1)
    figure = dataclasses.replace(result, table=result.table.assign(verdict="disagree")).plot()
    assert all(any(line.get_marker() == "x" for line in axes.lines) for axes in figure.axes)


def test_a_run_that_cannot_be_asked_again_shows_only_its_own_points():
    def idle(system):
        yield from ()

    keys = {"times": [1, 2], "measures": "availability", "runs": 50, "seed": 1}
    stopped = dataclasses.replace(kofn.simulate(unit(), **keys), partial=True)
    for result in (stopped, kofn.simulate(unit(), processes=[idle], **keys)):
        times, values = longest_line(result.plot().axes[0])
        assert list(times) == [1, 2] and list(values) == list(result.table["estimate"])


def test_a_sweep_gives_curves_or_a_heat_map():
    fails = np.linspace(0.1, 0.7, 7)
    figure = kofn.plot(
        kofn.sweep(unit(), {"mends": [1, 2], "fails": fails}, measures="availability")
    )
    for line, mends in zip(figure.axes[0].lines, (1, 2), strict=True):
        np.testing.assert_allclose(line.get_xydata().T, [fails, mends / (fails + mends)])
    assert {"mends = 1", "mends = 2"} <= set(texts(figure))
    mends = np.array([-1, 1, 2, 3, 4, 5])
    table = kofn.sweep(unit(), {"fails": fails, "mends": mends}, measures="availability")
    shades = kofn.plot(table).axes[0].images[0].get_array()
    assert shades.mask[0].all()  # a negative rate is invalid
    np.testing.assert_allclose(shades[1:], mends[1:, None] / (fails + mends[1:, None]))


def test_the_tornado_ranks_the_elasticities():
    model = unit().replace({"groups.pump.n": 2})
    axes = kofn.plot(kofn.sensitivity(model, measures="mttf")).axes[0]
    # The MTTF of two in parallel is (3 fails + mends) / (2 fails²).
    assert [label.get_text() for label in axes.get_yticklabels()] == ["fails", "mends"]
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([0.3 / 1.3 - 2, 1 / 1.3])


def test_the_front_shows_the_requirement_and_the_best_design():
    model = unit(costs={"fixed": "2 * mends"})
    keys = {"minimize": "cost_rate", "require": "availability>=0.95"}
    figure = kofn.plot(kofn.optimize(model, {"mends": [1, 2, 4]}, **keys))
    lines = {(line.get_marker(), line.get_linestyle()): line for line in figure.axes[0].lines}
    np.testing.assert_allclose(lines["*", "None"].get_xydata(), [[4, 2 / 2.1]])
    assert list(lines["None", "--"].get_ydata()) == [0.95, 0.95]
    assert list(lines["None", "-"].get_xdata()) == pytest.approx([2, 4, 8])
    unpriced = kofn.optimize(unit(), {"mends": [1, 2]}, maximize="mttf", require="availability>=1")
    assert "closest" in texts(kofn.plot(unpriced))


def test_distributions_give_a_curve_for_each_family():
    keys = {"families": ["gamma"], "cv": [0.5, 2], "times": [10], "measures": "reliability"}
    model = Model(groups={"pump": {"k": 1, "n": 1, "life": {"mean": 10}}})
    cv, values = longest_line(
        kofn.plot(kofn.distributions(model, "groups.pump.life", **keys)).axes[0]
    )
    assert list(cv) == [0.5, 2]
    assert values[0] == pytest.approx(math.exp(-4) * (1 + 4 + 8 + 64 / 6), abs=1e-6)


def test_a_diagram_has_each_state_and_rate():
    shown = texts(kofn.plot(unit().replace({"groups.pump.n": 2})))
    assert {"S0: up\npump: 0 failed", "S1: up\npump: 1 failed", "S2: down\npump: 2 failed"} < {
        *shown
    }
    assert sorted(text for text in shown if text in ("0.2", "0.1", "1", "2")) == [
        "0.1",
        "0.2",
        "1",
        "2",
    ]
    with pytest.raises(kofn.RefusedError, match="at most 60 states"):
        kofn.plot(kofn.load("pump-station"))


def test_names_stay_plain_text():
    arrows = zip(NAMES, [*NAMES[1:], NAMES[0]], strict=True)
    transitions = [{"from": a, "to": b, "rate": 1} for a, b in [*arrows, (NAMES[1], NAMES[1])]]
    diagram = {"initial": NAMES[0], "down": NAMES[-1:], "transitions": transitions}
    model = Model(name="$a$ <b> \x01", time_unit="$h$", diagram=diagram)
    in_legend = kofn.solve(model, times=[1], measures="state").plot()
    in_ticks = kofn.solve(model, times=[math.inf], measures="state").plot()
    for figure in (kofn.plot(model), in_legend, in_ticks):
        assert {*NAMES, "$a$ <b> \ufffd"} <= drawn_texts(figure)
    assert "time ($h$)" in drawn_texts(in_legend)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.thorough) for s in range(1, 25))]
)
def test_any_measure_of_a_random_model_can_be_drawn(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, diagram=seed % 3 == 2)
    names = ["availability", "unreliability", "state", "mttf", "mdt", "cost", "failures"]
    times = [[0, 1, math.inf], [math.inf], [0], None, [1e-3, 0.01, 10]][seed % 5]
    result = kofn.run(
        model, times=times, measures=rng.permutation(names)[:4].tolist(), runs=200, seed=seed
    )
    shown = " ".join(map(str, drawn_texts(result.plot())))
    assert all(name.partition("[")[0] in shown for name in result.table["measure"])


@pytest.mark.parametrize(
    ("words", "name", "start"),
    [
        ("simulate maurya --runs 300 --seed 1 --measures reliability", "a.PNG", b"\x89PNG"),
        ("solve maurya --measures mttf --format csv", "a.pdf", b"%PDF"),
        ("sweep he-5of12 --vary w=0,1 --measures mttf", "a.svg", b"<?xml"),
    ],
)
def test_the_flag_saves_a_picture_and_changes_no_output(words, name, start, tmp_path, capsys):
    assert main(words.split()) == 0
    plain = capsys.readouterr().out
    assert main([*words.split(), "--plot", str(tmp_path / name)]) == 0
    assert capsys.readouterr().out == plain
    (file,) = tmp_path.iterdir()
    assert file.name == name and file.read_bytes().startswith(start)


@pytest.mark.parametrize("words", ["run maurya", "sensitivity maurya", "diagram maurya"])
@pytest.mark.parametrize("name", ["a.jpg", "nowhere/a.png", ""])
def test_a_bad_path_is_refused_before_the_work(words, name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([*words.split(), "--plot", name]) == 2
    out, err = capsys.readouterr()
    assert not out and err.startswith(f"kofn: {name}: ") and not list(tmp_path.iterdir())


def test_what_cannot_be_drawn_is_refused():
    table = kofn.sweep(unit(), {"mends": [1, 2]})
    for thing in ("maurya", kofn.solve(unit()).table, table.head(0), table.drop(columns="value")):
        with pytest.raises(kofn.InputError, match=r"^plot: "):
            kofn.plot(thing)


def test_matplotlib_is_imported_only_to_draw_and_pyplot_never():
    code = (
        "import sys, kofn; r = kofn.solve('maurya', measures='mttf'); r._repr_html_(); kofn.plot; "
        "assert 'matplotlib' not in sys.modules; r.plot(); "
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
