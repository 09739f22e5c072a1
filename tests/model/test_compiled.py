"""The cache of compiled code. Each `start` stands for a new process: it imports afresh."""

import importlib
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from kofn.model import compiled

CALLER = """
from kofn.model.compiled import compiled
from .callee import shift

@compiled
def work(x):
    return shift(x) + 1
"""
CALLEE = """
from kofn.model.compiled import compiled

@compiled(cached=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def scale(x):
    return {} * x

@compiled(cached=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def shift(x):
    if x < 0:
        raise ValueError("below zero")
    return scale(x) + scale(1)
"""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (tmp_path / "sample").mkdir()
    (tmp_path / "sample" / "caller.py").write_text(CALLER)
    (tmp_path / "sample" / "callee.py").write_text(CALLEE.format(2))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("KOFN_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path


def start(argument=3):
    """The answer, and whether it had to be compiled."""
    for name in "sample", "sample.caller", "sample.callee":
        sys.modules.pop(name, None)
    compiled._content.cache_clear()
    compiled._version.cache_clear()
    work, progress = importlib.import_module("sample.caller").work, mock.Mock()
    with compiled.announcing(progress, "the sample"):
        answer = work(argument)
    assert progress.announce.call_count == work.stats.cache_misses.total()
    return answer, progress.announce.called


def saved():
    return list(compiled.cache_folder().iterdir())


def test_code_is_compiled_once_for_each_signature():
    assert [start(), start(), start(0.5), start(0.5)] == [(9, 1), (9, 0), (4, 1), (4, 0)]


def test_an_error_deep_in_saved_code_is_raised():
    start()
    with pytest.raises(ValueError, match="below zero"):
        start(-1)


def test_a_change_to_a_callee_in_another_file_is_seen(project):
    start()
    (project / "sample" / "callee.py").write_text(CALLEE.format(5))
    assert start() == (21, True)
    (project / "sample" / "callee.py").write_text(CALLEE.format(2))
    assert start() == (9, False)


def test_code_runs_with_no_folder_to_save_it_in(project):
    (project / "cache").write_text("a file in the way stops the superuser too")
    assert [start(), start()] == [(9, True), (9, True)]


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_file_is_replaced(damage):
    start()
    (file,) = saved()
    file.write_bytes(damage(file.read_bytes()))
    assert [start(), start()] == [(9, True), (9, False)]


def test_old_files_are_cleared_away(monkeypatch):
    monkeypatch.setattr(compiled, "KEPT_VERSIONS", 1)
    start()
    abandoned, recent = (compiled.cache_folder() / f"{name}-0.nbc" for name in ("old", "new"))
    abandoned.touch()
    recent.touch()
    os.utime(abandoned, (0, 0))
    start(0.5)
    assert len(saved()) == 2
    assert recent.exists()
    assert start(0.5) == (4, False)


def test_processes_may_compile_at_once_and_a_later_one_loads_no_compiler(project):
    def launch(code):
        line = [sys.executable, "-c", f"import sys; from sample.caller import work; {code}"]
        path = os.pathsep.join([str(project), *(str(Path(each)) for each in sys.path if each)])
        environment = os.environ | {"PYTHONPATH": path}
        return subprocess.Popen(line, env=environment, stdout=subprocess.PIPE, text=True)

    racing = [launch("print(work(3))") for _ in range(2)]
    assert [each.communicate(timeout=200)[0] for each in racing] == ["9\n", "9\n"]
    assert len(saved()) == 1
    later = launch("print(work(3), 'numba.np.linalg' in sys.modules)")
    assert later.communicate(timeout=200)[0] == "9 False\n"
