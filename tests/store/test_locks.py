"""Folders whose lock is not as usual: linked, read-only, or on a share without locks."""

import errno
import os
import shutil

import pytest

import dige_compare as dc
from dige_compare.cli.main import main
from dige_compare.store.folder import LOCK, STAGING, Destination
from tests.store.support import contents
from tests.support import refused

pytestmark = pytest.mark.posix


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    with pytest.raises(SystemExit, match="0"):
        main(["analyze", "--example", "--no-report", "--out", str(folder)])
    return folder


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "out")


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_linked_lock_is_refused_and_its_target_stays_whole(folder, tmp_path, link):
    (tmp_path / "thesis").write_text("mine")
    (folder / LOCK).unlink(missing_ok=True)
    link(tmp_path / "thesis", folder / LOCK)
    for use in dc.load, lambda x: Destination(x, "analyze").check(["spots.csv"]):
        with refused("link-in-folder") as caught:
            use(folder)
        assert LOCK in str(caught.value)
    assert (tmp_path / "thesis").read_text() == "mine"


def test_nothing_is_removed_through_a_linked_staging_folder(folder, tmp_path):
    (tmp_path / "journal.json").write_text("[]")
    (folder / STAGING).symlink_to(tmp_path)
    with refused("link-in-folder"):
        dc.load(folder)
    assert (tmp_path / "journal.json").exists()


@pytest.mark.parametrize("code", [errno.EROFS, errno.EACCES])
def test_a_read_only_folder_loads_and_is_refused_before_any_work(folder, monkeypatch, code):
    """A share can refuse to write although the folder's permissions allow it."""
    expected, original = dc.load(folder).spots, os.open

    def read_only(path, flags, *rest, **named):
        if flags & (os.O_RDWR | os.O_WRONLY):
            raise OSError(code, os.strerror(code), path)
        return original(path, flags, *rest, **named)

    monkeypatch.setattr(os, "open", read_only)
    assert dc.load(folder).spots.equals(expected)
    for out in folder, folder.parent / "new":
        with refused("cannot-write"):
            Destination(out, "analyze").check(["spots.csv"])


def test_a_folder_that_cannot_be_locked_loads_and_is_not_written_into(folder, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    before = contents(folder)
    monkeypatch.setattr("fcntl.flock", no_locks)
    assert len(dc.load(folder).spots)
    with refused("cannot-write"):
        Destination(folder, "analyze").write({"spots.csv": "new"})
    assert contents(folder) == before
