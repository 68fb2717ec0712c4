"""Folders whose lock is not as usual: linked, read-only, or on a share without locks."""

import errno
import os
import shutil

import pytest

import dige_compare as dc
from dige_compare.cli.main import main
from dige_compare.store.folder import LOCK, MARKER, STAGING, Destination, locked
from tests.store.support import contents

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
        with pytest.raises(dc.InputError, match=r"\.lock should be.*is a link.*Delete it"):
            use(folder)
    assert (tmp_path / "thesis").read_text() == "mine"


def test_nothing_is_removed_through_a_linked_staging_folder(folder, tmp_path):
    (tmp_path / "journal.json").write_text("[]")
    (folder / STAGING).symlink_to(tmp_path)
    with pytest.raises(dc.InputError, match="is a link"):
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
        with pytest.raises(dc.InputError, match="Cannot write into"):
            Destination(out, "analyze").check(["spots.csv"])


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_on_a_share_without_locks_runs_still_take_turns(folder, monkeypatch, code):
    def no_locks(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", no_locks)
    monkeypatch.setattr("dige_compare.store.folder.PATIENCE", 0)
    assert len(dc.load(folder).spots)
    destination = Destination(folder, "analyze")
    with locked(folder), pytest.raises(dc.InputError, match=r"in use.*delete .*\.busy"):
        destination.check(["spots.csv"])
    destination.check(["spots.csv"])
    destination.write({"spots.csv": "new"})
    assert contents(folder) == {"spots.csv": b"new"}
    assert not (folder / MARKER).exists()
