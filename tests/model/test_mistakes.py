"""Wrong input gives our own error, with the file, the key, the value and the fix."""

import contextlib
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kofn.model import Group, Model, load
from kofn.model.errors import InputError
from kofn.model.expressions import evaluate
from kofn.model.reading import loads
from support import case, random_model

MISTAKES = sorted((Path(__file__).parent / "mistakes").glob("*.toml"))
fuzz = settings(max_examples=300, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize("path", MISTAKES, ids=lambda path: path.stem)
def test_each_mistake_has_its_message(path):
    wanted = re.findall(r"# says: (.*)", path.read_text())
    with pytest.raises(InputError) as caught:
        load(path)
    message = str(caught.value)
    assert message.startswith(f"{path}: ")
    assert "\n" not in message
    assert wanted
    assert [part for part in wanted if part not in message] == []


def test_python_objects_give_the_same_error():
    with pytest.raises(InputError, match=r"Group: life\.rate = -1: this must be 0 or more"):
        Group(k=1, n=1, life={"rate": -1})


@pytest.mark.parametrize(
    ("key", "wanted"),
    [
        ("ww", "Did you mean 'w'"),
        ("groups.component.k", "Did you mean 'components'"),
        ("groups.components.k.x", "inside the single value 5"),
        ("groups.components.repair.alpha.3", "count from 0 to 2"),
        ("groups.components.kk", "Did you mean 'k'"),
        ('groups."', "not a parameter or a dotted key"),
    ],
)
def test_a_wrong_key_to_set_is_named(key, wanted):
    with pytest.raises(InputError, match=wanted):
        case("he-5of12").replace({key: 1})


@fuzz
@given(st.text(max_size=30) | st.text("0123456789+-*/^().,%e _anxmilog[]'\\#", max_size=20))
def test_any_expression_gives_a_finite_number_or_our_error(text):
    with contextlib.suppress(InputError):
        assert np.isfinite(evaluate(text, {"a": 2.0, "n": 0.0}))


@fuzz
@given(st.sampled_from(["pump-station", "kumar-1of3", "series-diagram", "he-5of12"]), st.data())
def test_any_damage_to_a_file_gives_a_model_or_our_error(name, data):
    text = case(name).to_toml()
    start = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.text("[]{}=,.\"'\n -019eEk#\\", max_size=4))
    with contextlib.suppress(InputError):
        assert loads(text[:start] + patch + text[start + data.draw(st.integers(0, 9)) :]).plan


ODD = [
    *(None, True, -1, 0, 0.5, 2, 1e-320, 1e-99, 1e-3, 800, 1e99, 1e308, 10**400),
    *(float("nan"), float("inf"), "", "x", "never", "1/0", "a", b"1", 1j),
    *([], [[]], [0], ["a", "a"], {}, {"": 1}, {"rate": 0}, {"k": 1}, {1: 2}, [{}]),
]


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_any_value_at_any_key_gives_a_model_or_our_error(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, "general", diagram=seed % 8 == 0)
    for _ in range(60):
        document = model.to_dict()
        options = list(places(document))
        table, key = options[rng.integers(len(options))]
        table[key] = ODD[rng.integers(len(ODD))]
        with contextlib.suppress(InputError):
            assert all(0 <= law.mean < np.inf for law in Model(**document).plan.laws())


HEAD = "format = 1\n[groups.g]\nk = 1\nn = 2\n"
PAST_A_LIMIT = {
    "file-size": lambda: HEAD + "#" * 9_000_000,
    "nested-lists": lambda: HEAD + "life = " + "[" * 100_000 + "]" * 100_000,
    "nested-structure": lambda: "format = 1\nsystem.structure = " + "{series=[" * 99 + "]}" * 99,
    "dotted-key": lambda: HEAD + "a." * 500_000 + "b = 1",
    "long-expression": lambda: HEAD + 'life = { rate = "' + "1+" * 100_000 + '1" }',
    "tower-of-powers": lambda: HEAD + 'life = { rate = "9**9**9**9" }',
    "long-integer": lambda: HEAD + "life = { rate = " + "9" * 4000 + " }",
    "units": lambda: HEAD + "life = { rate = 1 }\nspares = { count = 1_000_000 }",
    "phases": lambda: HEAD + 'life = { dist = "erlang", stages = 1e9, mean = 1 }',
}
CAPPED = """
import resource, sys
from kofn.model import load
from kofn.model.errors import InputError
with open("/proc/self/statm") as status:
    room = int(status.read().split()[0]) * resource.getpagesize() + 200 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (room, room))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for path in sys.argv[1:]:
    try:
        load(path)
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are set as Linux sets them")
def test_input_past_a_limit_is_refused_under_caps_on_memory_and_time(tmp_path):
    paths = [tmp_path / f"{name}.toml" for name in PAST_A_LIMIT]
    for path, make in zip(paths, PAST_A_LIMIT.values(), strict=True):
        path.write_text(make())
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for path, line in zip(paths, done.stdout.splitlines(), strict=True):
        assert line.startswith(str(path))
        assert re.search(r"limit of|from 1 to 1,000", line)
        assert len(line) < 400
