"""How tasks are shared among the processes of one machine."""

import os
import subprocess
import sys
from contextlib import suppress
from importlib import import_module

import psutil
import pytest

from dige_compare.common.errors import notice
from dige_compare.common.spelling import front_end, in_terminal
from dige_compare.studies.parallel import run_all
from tests.support import ROOT, until


def test_every_process_works_and_the_results_keep_their_order(tmp_path):
    def work(task):  # ends only once both processes have a task
        (tmp_path / str(os.getpid())).touch()
        until(lambda: len(os.listdir(tmp_path)) == 2)
        return task, os.getpid()

    tasks, places = zip(*run_all(work, range(50), 2), strict=True)
    assert tasks == tuple(range(50))
    assert len(set(places)) == 2


@pytest.mark.parametrize("jobs", [1, 2])
def test_every_task_spells_settings_for_the_callers_front_end(jobs):
    """joblib hands out all but the first few tasks from a thread of its own."""
    with front_end(in_terminal):
        texts = run_all(lambda _: notice("Use `--scale log2`.", code="a"), range(200), jobs)
    assert set(texts) == {"Use --scale log2."}


def test_the_work_is_pickled_once_and_keeps_its_state_in_each_process():
    pickled = []

    class Counter(list):
        def __reduce__(self):
            pickled.append(True)
            return list, ()

    def work(task, done=Counter()):  # noqa: B008
        done.append(task)
        return os.getpid(), len(done)

    counts = run_all(work, range(60), 2)
    assert len(pickled) == 1
    assert len(set(counts)) == 60  # a count that began anew would repeat itself


def test_reused_workers_follow_the_callers_folder_and_import_path(tmp_path, monkeypatch):
    run_all(abs, range(4), 2)
    (tmp_path / "beside.py").write_text("NAME = 'beside.py'")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    assert all(run_all(lambda _: os.path.exists(import_module("beside").NAME), range(8), 2))


@pytest.mark.posix
def test_a_script_needs_no_main_guard_and_its_workers_end_when_it_is_killed(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, time\n"
        "from dige_compare.studies.parallel import run_all\n"
        "run_all(lambda _: os.write(1, b'working\\n') and time.sleep(600), range(2), 2)\n"
    )
    command, env = [sys.executable, tmp_path / "script.py"], os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=env) as script:
        lines = [script.stdout.readline() for _ in range(2)]
        children = psutil.Process(script.pid).children()
        script.kill()

    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    assert lines == [b"working\n"] * 2
    assert len(children) >= 2
    until(lambda: not any(map(alive, children)))
