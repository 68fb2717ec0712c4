"""How tasks are shared among the processes of one machine."""

import os
import time

import pytest

from dige_compare.study.parallel import Workers
from tests.support import until


@pytest.mark.parametrize("jobs", [2, 3])
def test_every_process_works_and_the_results_keep_their_order(jobs, tmp_path):
    def work(task):  # ends only once all processes have a task
        (tmp_path / str(os.getpid())).touch()
        until(lambda: len(os.listdir(tmp_path)) == jobs)
        return task, os.getpid()

    with Workers(jobs) as workers:
        tasks, places = zip(*workers.here(work)(range(50)), strict=True)
    assert tasks == tuple(range(50))
    assert len(set(places)) == jobs


def test_this_process_does_not_wait_for_a_busy_one(ready_helper):
    ready_helper.hold(90).result()
    busy = ready_helper.submit(time.sleep)
    with Workers(2) as workers:
        assert list(workers.here(lambda task: task + 1)(range(50))) == list(range(1, 51))
    assert not busy.done()


def test_the_tasks_of_a_process_that_dies_are_done_here(tmp_path):
    here, died = os.getpid(), tmp_path / "died"

    def work(task):  # ends only once the other process has a task
        if os.getpid() != here:
            died.touch()
            os._exit(1)
        until(died.exists)
        return task + 1

    with Workers(2) as workers:
        assert list(workers.here(work)(range(50))) == list(range(1, 51))
