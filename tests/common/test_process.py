"""The second process, and sharing tasks with it."""

import os
import threading

import pytest

from dige_compare import InputError
from dige_compare.common.process import Process
from dige_compare.common.sharing import Shared
from tests.support import until


@pytest.fixture
def process():
    with Process() as started:
        started.hold([10]).result()
        yield started


def test_it_keeps_what_it_holds_and_prints_apart_from_its_replies(process):
    process.submit(lambda held, x: print("noise") or held.append(x), 5)
    assert process.submit(sum).result() == 15
    assert process.submit(lambda _: os.getpid()).result() != os.getpid()


def test_an_error_comes_back_and_the_process_lives_on(process):
    with pytest.raises(IndexError):
        process.submit(lambda held: held[3]).result()
    assert process.submit(len).result() == 1


def test_a_process_that_dies_is_an_error(process):
    with pytest.raises(InputError, match="ended before"):
        process.submit(lambda _: os._exit(1)).result()


def test_both_processes_take_tasks(process, tmp_path):
    def meet(own, other):  # ends only if the other task runs at the same time
        def task(folder):
            (folder / own).touch()
            until((folder / other).exists)
            return os.getpid()

        return task

    found = Shared(tmp_path, {"a": meet("a", "b"), "b": meet("b", "a")}, process).results()
    assert list(found) == ["a", "b"]
    assert found["b"] == os.getpid() and found["a"] != os.getpid()


def test_all_tasks_can_be_left_to_the_helper(process):
    tasks = dict.fromkeys("abc", lambda _: os.getpid())
    assert os.getpid() not in Shared(0, tasks, process).results(wait=True).values()
    assert set(Shared(0, tasks, None).results(wait=True).values()) == {os.getpid()}


def test_what_the_helper_cannot_do_is_done_here(process):
    assert Shared(threading.Lock(), {"a": lambda x: x.locked()}, process).results() == {"a": False}
    here = os.getpid()
    work = Shared(2, {"a": lambda x: x if os.getpid() == here else os._exit(1)}, process)
    process.submit(str).exception()  # by now the helper has died on the task
    assert work.results() == {"a": 2}


def test_a_helper_that_cannot_load_the_subject_never_answers_for_its_last(process):
    class Unloadable(list):
        def __reduce__(self):
            return int, ("no number",)

    assert Shared(Unloadable([1, 2]), {"a": sum}, process).results(wait=True) == {"a": 3}


def test_a_task_that_fails_everywhere_raises_its_own_error(process):
    with pytest.raises(ZeroDivisionError):
        Shared(0, {"a": lambda x: 1 / x}, process).results(wait=True)
