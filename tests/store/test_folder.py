"""The one way of writing: what it replaces, what it refuses, and what survives a failure."""

import errno
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import dige_compare as dc
from dige_compare.common.errors import collect_warnings
from dige_compare.store.folder import LEDGER, STAGING, Destination, locked
from tests.store.support import contents
from tests.support import codes, refused

OLD = {"a.csv": b"old a", "figures/b.svg": b"old b", "stale.csv": b"old"}
NEW = {"a.csv": b"new a", "figures/b.svg": b"new b", "added.csv": b"new"}
RENAMES = len(OLD) + len(NEW) + 2  # the ledger leaves and comes too


@pytest.fixture
def folder(tmp_path):
    Destination(tmp_path, "one").write(OLD)
    return tmp_path


def test_a_rerun_replaces_its_own_files_and_touches_no_other(folder):
    (folder / "notes.txt").write_bytes(b"mine")
    assert Destination(folder, "one").write(NEW) == []
    assert contents(folder) == NEW | {"notes.txt": b"mine"}


@pytest.mark.parametrize("name", ["a.csv", "added.csv"])
def test_an_edited_or_a_foreign_file_is_refused_until_overwrite(folder, name):
    (folder / name).write_bytes(b"mine")
    with refused("file-in-the-way") as caught:
        Destination(folder, "one").check(NEW)
    assert name in str(caught.value) and "overwrite" in caught.value.notice.settings
    with pytest.raises(dc.InputError, match=name):
        Destination(folder, "one").write(NEW)
    assert contents(folder) == OLD | {name: b"mine"}
    Destination(folder, "one", overwrite=True).write(NEW)
    assert contents(folder) == NEW


def test_an_edit_during_the_run_is_noticed_and_an_edited_stale_file_stays(folder):
    destination = Destination(folder, "one")
    destination.check(NEW)
    for name in "a.csv", "stale.csv":
        (folder / name).write_bytes(b"mine")
    with pytest.raises(dc.InputError, match=r"a\.csv"):
        destination.write(NEW)
    Destination(folder, "one", overwrite=True).write(NEW)
    assert contents(folder) == NEW | {"stale.csv": b"mine"}


def test_an_input_is_never_replaced_or_removed_even_through_a_link(folder):
    for name in "a.csv", "stale.csv":
        (folder / f"link-{name}").symlink_to(folder / name)
    with refused("input-in-the-way"):
        Destination(folder, "one", [folder / "link-a.csv"], overwrite=True).write(NEW)
    Destination(folder, "one", [folder / "link-stale.csv"]).write(NEW)
    assert (folder / "stale.csv").read_bytes() == b"old"


def test_a_link_under_one_of_our_names_is_the_users(folder):
    (folder / "added.csv").symlink_to(folder / "nowhere")
    with pytest.raises(dc.InputError, match=r"added\.csv"):
        Destination(folder, "one").write(NEW)


def test_two_commands_share_a_folder_and_each_replaces_only_its_own(folder):
    notes = Destination(folder, "two").write(NEW)
    assert "one-a.csv" in notes[0]
    kept = {"one-a.csv": b"old a", "figures/one-b.svg": b"old b", "stale.csv": b"old"}
    assert contents(folder) == NEW | kept
    Destination(folder, "one").write({"a.csv": b"third"})
    assert contents(folder) == NEW | {"a.csv": b"third", "two-a.csv": b"new a"}


def test_a_file_that_makes_room_does_not_land_on_a_users(folder):
    (folder / "one-a.csv").write_bytes(b"mine")
    Destination(folder, "two").write(NEW)
    assert {b"mine", b"old a"} <= set(contents(folder).values())


def test_a_ledger_cannot_point_outside_its_folder(tmp_path):
    Destination(tmp_path, "one").write({"outside.csv": "x"})
    entry = json.loads((tmp_path / LEDGER).read_text())["files"]["outside.csv"]
    (tmp_path / "out").mkdir()
    files = {"../outside.csv": entry, str(tmp_path / "outside.csv"): entry}
    (tmp_path / "out" / LEDGER).write_text(json.dumps({"files": files}))
    Destination(tmp_path / "out", "one").write(NEW)
    assert (tmp_path / "outside.csv").exists()


def failing(monkeypatch, method, call, error):
    original, calls = getattr(Path, method), iter(range(1000))

    def fail_once(path, *arguments):
        if next(calls) == call:
            raise error(path)
        return original(path, *arguments)

    monkeypatch.setattr(Path, method, fail_once)


@pytest.mark.parametrize("call", range(len(NEW) + 2))
def test_a_full_disk_leaves_the_last_results_whole(folder, monkeypatch, call):
    failing(monkeypatch, "write_bytes", call, lambda x: OSError(errno.ENOSPC, "No space left", x))
    with pytest.raises(dc.InputError, match="No space left"):
        Destination(folder, "one").write(NEW)
    assert contents(folder) == OLD
    assert not (folder / STAGING).exists()


@pytest.mark.parametrize("call", range(RENAMES))
def test_a_file_held_open_leaves_the_last_results_whole(folder, monkeypatch, call):
    """Windows refuses to rename a file that a spreadsheet has open."""
    failing(monkeypatch, "rename", call, lambda x: PermissionError(errno.EACCES, "In use", x))
    with pytest.raises(dc.InputError, match=r"a\.csv.*close it" if call == 2 else "In use|close"):
        Destination(folder, "one").write(NEW)
    assert contents(folder) == OLD
    Destination(folder, "one").write(NEW)
    assert contents(folder) == NEW


def test_a_file_that_is_open_from_the_start_is_named_before_the_work(folder, monkeypatch):
    def refuse(source, target):
        raise PermissionError(errno.EACCES, "In use", source)

    monkeypatch.setattr(os, "rename", refuse)
    with pytest.raises(dc.InputError, match=r"a\.csv.*close it"):
        Destination(folder, "one").check(NEW)


def signalled(folder, method, call, number):
    """Write in another process, which gets a signal just before one of its steps."""
    code = f"""
import itertools, os, pathlib
from dige_compare.store.folder import Destination
original, calls = pathlib.Path.{method}, itertools.count()
def step(*arguments):
    if next(calls) == {call}:
        os.kill(os.getpid(), {int(number)})
    return original(*arguments)
pathlib.Path.{method} = step
Destination(pathlib.Path({str(folder)!r}), "one").write({NEW})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -number


@pytest.mark.posix
def test_a_kill_while_the_files_are_written_leaves_the_last_results_whole(folder):
    signalled(folder, "write_bytes", 2, signal.SIGKILL)
    assert contents(folder) == OLD
    Destination(folder, "one").write(NEW)
    assert contents(folder) == NEW
    assert not (folder / STAGING).exists()


@pytest.mark.parametrize("call", range(RENAMES))
@pytest.mark.posix
def test_a_kill_between_renames_mixes_nothing_and_is_undone_by_the_next_run(folder, call):
    signalled(folder, "rename", call, signal.SIGKILL)
    assert contents(folder).items() <= OLD.items() or contents(folder).items() <= NEW.items()
    with collect_warnings() as messages:
        Destination(folder, "one").check(NEW)
    assert codes(messages) == ["write-undone"]
    assert contents(folder) == OLD


@pytest.mark.posix
def test_undoing_a_kill_spares_what_the_user_has_changed_since(folder):
    signalled(folder, "rename", RENAMES - 1, signal.SIGKILL)
    (folder / "a.csv").write_bytes(b"mine")
    with pytest.raises(dc.InputError, match=r"a\.csv"):
        Destination(folder, "one").check(NEW)
    assert contents(folder) == OLD | {"a.csv": b"mine"}


@pytest.mark.posix
def test_a_request_to_end_waits_for_the_last_rename(folder):
    signalled(folder, "rename", 2, signal.SIGTERM)
    assert contents(folder) == NEW


def test_a_folder_that_is_being_written_is_said_to_be_in_use(folder, monkeypatch):
    monkeypatch.setattr("dige_compare.store.folder.PATIENCE", 0)
    with locked(folder), ThreadPoolExecutor(1) as other:
        error = other.submit(Destination(folder, "one").write, NEW).exception()
    assert error.notice.code == "folder-in-use"
    assert contents(folder) == OLD


def test_runs_that_overlap_keep_the_results_of_each_whole(tmp_path):
    runs = [Destination(tmp_path / "out", "one") for _ in range(4)]
    for run in runs:
        run.check(NEW)
    with ThreadPoolExecutor(4) as pool:
        notes = list(pool.map(lambda n: runs[n].write(dict.fromkeys(NEW, str(n))), range(4)))
    assert sum("in the meantime" in " ".join(x) for x in notes) == 3
    found = contents(tmp_path / "out")
    places = ["", "earlier-1/", "earlier-2/", "earlier-3/"]
    each = [sorted({found[place + name] for name in NEW}) for place in places]
    assert sorted(each) == [[b"0"], [b"1"], [b"2"], [b"3"]]


def test_a_refusal_adds_nothing_to_a_users_folder(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"mine")
    with refused("file-in-the-way"):
        Destination(tmp_path, "one").write(NEW)
    assert os.listdir(tmp_path) == ["a.csv"]
