"""Workers, memory, Dask, Ctrl-C and checkpoints. None of them may change a digit."""

import csv
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from kofn.model.errors import InputError
from kofn.model.measures import MEASURES, Row, make_rows
from kofn.model.progress import Progress
from kofn.sim import Options, simulate, workers
from kofn.sim.checkpoint import Checkpoint
from support import ROOT, case

INF = math.inf
PLAN = case("he-5of12").plan
EXACT = {
    Row("availability", 6.0): 0.830770642228,
    Row("availability", INF): 0.897974463983,
    Row("mttf"): 12.9386829421,
}
ROWS = list(EXACT)
PATIENCE = 300  # seconds: only so that a broken test ends

posix = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")


class Watcher(Progress):
    """Acts once, when the job is this far along."""

    def __init__(self, fraction=INF, action=None):
        self.fraction, self.action, self.heard = fraction, action, []

    def advance(self, task, fraction):
        if self.fraction <= (fraction or 0) < 1:
            self.fraction = INF
            self.action()

    def announce(self, message):
        self.heard.append(message)


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("effort", [{"runs": 3001}, {"precision": 0.1}], ids=str)
def test_the_digits_do_not_depend_on_the_workers_or_the_size_of_their_tasks(effort, monkeypatch):
    rows = make_rows(PLAN, MEASURES, [5, INF])
    alone = simulate(PLAN, rows, Options(seed=3, workers=1, **effort))
    monkeypatch.setattr(workers.LocalWorkers, "task_seconds", 0.002)
    assert simulate(PLAN, rows, Options(seed=3, workers=5, **effort)) == alone
    assert simulate(PLAN, ROWS, Options(seed=4, **effort)).values[ROWS[2]] != alone.values[ROWS[2]]


def test_a_simpy_process_gives_the_digits_of_a_thread(monkeypatch):
    """The only thread passes every task to a child."""
    options = Options(runs=50, seed=3, engine="simpy", workers=1)
    alone, start = simulate(PLAN, ROWS, options), workers.LocalWorkers._start
    monkeypatch.setattr(workers, "WORTH_PROCESSES", -1)
    monkeypatch.setattr(
        workers.LocalWorkers,
        "_do_here",
        lambda _, task: task.future.set_exception(AssertionError("the child failed")),
    )
    monkeypatch.setattr(
        workers.LocalWorkers, "_start", lambda self, *work: len(work) > 1 and start(self, *work)
    )
    assert simulate(PLAN, ROWS, options) == alone


def test_ten_times_the_runs_take_no_more_memory():
    def peak(runs):
        tracemalloc.start()
        simulate(case("kumar-1of3").plan, ROWS[::2], Options(runs=runs, seed=1, workers=1))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(10)
    assert peak(200_000) < 1.5 * peak(20_000)


def test_a_cluster_gives_the_local_digits_though_a_worker_is_killed():
    from distributed import Client, LocalCluster

    options = Options(runs=30_000, seed=3)
    local = simulate(PLAN, ROWS, options)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            tasks = client.processing()
            killed.append(max(tasks, key=lambda address: len(tasks[address])))
            os.kill(pids[killed[0]], signal.SIGKILL)

        watcher = Watcher(0.05, kill_a_busy_worker)
        assert simulate(PLAN, ROWS, replace(options, client=client), watcher) == local
        assert killed and killed[0] not in client.nthreads()
        few = replace(options, runs=100)
        by_address = simulate(PLAN, ROWS, replace(few, client=cluster.scheduler_address))
        assert by_address == simulate(PLAN, ROWS, few)


@contextmanager
def command(*arguments, program=("-m", "kofn"), **environment):
    line = [sys.executable, *program, "simulate", "he-5of12", "--format", "csv"]
    line += ["--measures", "availability,mttf", "--times", "6,inf", "--seed", "3"]
    with subprocess.Popen(
        [*line, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_runs(process, path, runs):
    """Reading the file while it is being replaced also shows that it is always whole."""
    deadline = time.monotonic() + PATIENCE
    while min((each.done for each in Checkpoint(path).standings), default=0) < runs:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)


@posix
def test_ctrl_c_prints_the_estimates_so_far(tmp_path):
    with command("--runs", 10**12, "--checkpoint", tmp_path / "job") as process:
        wait_for_runs(process, tmp_path / "job", 500)
        assert any("core-hours" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        table, notes = process.communicate(timeout=PATIENCE)
    assert process.returncode == 130 and "partial" in notes.lower()
    for line, exact in zip(csv.DictReader(table.splitlines()), EXACT.values(), strict=True):
        assert abs(float(line["estimate"]) - exact) < 5 * float(line["std_error"])


@posix
def test_ctrl_c_does_not_wait_for_the_compiler(tmp_path):
    with command(KOFN_CACHE_DIR=str(tmp_path)) as process:
        assert process.stderr.readline().startswith("Compiling")
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=PATIENCE) == ("", "kofn: stopped.\n")
    assert process.returncode == 130 and not list(tmp_path.rglob("*play*"))


KILLED = """
import os, signal, sys
import kofn.api, kofn.cli, kofn.progress, kofn.sim.checkpoint as checkpoint

def advance(self, task, fraction):
    if (fraction or 0) > 0.2:
        os.kill(os.getpid(), signal.SIGKILL)

checkpoint.SAVE_SECONDS, checkpoint.SAVE_SHARE, kofn.progress._Bar.advance = 0, 1e9, advance
kofn.cli.main(sys.argv[1:])
"""


@posix
def test_a_killed_job_resumes_to_the_digits_of_an_unbroken_one(tmp_path):
    path, options = tmp_path / "job", Options(runs=20_000, seed=3)
    with command("--runs", options.runs, "--checkpoint", path, program=("-c", KILLED)) as process:
        assert process.wait(PATIENCE) == -signal.SIGKILL
    assert any(0 < each.done < options.runs for each in Checkpoint(path).standings)
    resumed = simulate(PLAN, ROWS, replace(options, checkpoint=path))
    assert resumed == simulate(PLAN, ROWS, options)


def test_a_job_stopped_after_a_change_of_method_resumes_with_its_own_seed(tmp_path):
    plan = case("he-5of12", w=0).replace({"groups.components.n": 50}).plan  # never intact again
    rows, path = [Row("failed_units", INF)], tmp_path / "job"
    stopped = simulate(plan, rows, Options(600, seed=7, checkpoint=path), Watcher(0.05, interrupt))
    assert stopped.partial and Checkpoint(path).standings[0].setbacks
    resumed = simulate(plan, rows, Options(600, checkpoint=path))
    assert resumed == simulate(plan, rows, Options(600, seed=7))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"plan": case("he-5of12", w=0.6).plan}, "another model"),
        ({"seed": 2}, r"another seed \(1, not 2\)"),
        ({"rows": ROWS[:1]}, "another set of measures and times"),
        ({"runs": None}, r"another number of runs \(40, not the default\)"),
        ({"engine": "simpy"}, "another engine"),
    ],
)
def test_a_checkpoint_of_another_job_is_refused_by_name_and_kept(tmp_path, change, named):
    def run(plan=PLAN, rows=ROWS, **options):
        simulate(plan, rows, Options(**{"runs": 40, "seed": 1, "checkpoint": path, **options}))

    path = tmp_path / "job"
    run()
    saved = path.read_bytes()
    with pytest.raises(InputError, match=f"job is from {named}"):
        run(**change)
    assert path.read_bytes() == saved and list(tmp_path.iterdir()) == [path]


def test_a_job_outlives_the_folder_of_its_checkpoint(tmp_path):
    watcher, options = Watcher(0.01, lambda: shutil.rmtree(tmp_path)), Options(runs=1000, seed=1)
    found = simulate(PLAN, ROWS, replace(options, checkpoint=tmp_path / "job"), watcher)
    assert found == simulate(PLAN, ROWS, options) and "cannot be written" in watcher.heard[-1]


FIXTURE = ROOT / "tests" / "data" / "checkpoint-format-1.npz"


def test_a_format_1_checkpoint_still_resumes(tmp_path):
    """It was stopped part of the way. Never make it anew: users have such files."""
    options = Options(runs=20_000, checkpoint=shutil.copy(FIXTURE, tmp_path))
    saved, watcher = simulate(PLAN, ROWS, options, Watcher(0, interrupt)), Watcher()
    finished = simulate(PLAN, ROWS, options, watcher)
    assert saved.partial and not finished.partial and watcher.heard[0].startswith("Resuming")
    for row, exact in EXACT.items():
        assert 5000 < saved.values[row].runs <= finished.values[row].runs == 20_000
        assert min(each.values[row].p_value(exact) for each in (saved, finished)) > 1e-4


def test_a_file_that_cannot_serve_as_a_checkpoint_is_refused(tmp_path):
    whole = FIXTURE.read_bytes()
    (tmp_path / "text").write_text("format = 1")
    (tmp_path / "cut").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "flipped").write_bytes(whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:])
    header = np.frombuffer(json.dumps({"format": 2}).encode(), np.uint8)
    np.savez(tmp_path / "later.npz", header=header)
    problems = dict.fromkeys(["text", "cut", "flipped"], "is damaged")
    problems |= {"later.npz": "has format 2", ".": "ordinary file", "no/job": "cannot be written"}
    for name, problem in problems.items():
        with pytest.raises(InputError, match=problem):
            simulate(PLAN, ROWS, Options(checkpoint=tmp_path / name))
