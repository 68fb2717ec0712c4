"""Looking at folders, and comparing what was stored with what was there."""

import dataclasses
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
from IPython.core.formatters import HTMLFormatter

import dige_compare as dc
from dige_compare.common.errors import Notice


def contents(folder):
    """Every file that a user sees, by name."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {x.as_posix(): (folder / x).read_bytes() for x in paths if x.parts[0][0] != "."}


def without_reports(monkeypatch):
    """Drawing takes most of a run's time. A test that looks only at tables can do without."""
    monkeypatch.setattr("dige_compare.store.contents.reports", lambda *_: {"report.html": "page"})


def assert_same(a, b):
    """Equal throughout, in types as well as values."""
    assert type(a) is type(b) or isinstance(a, np.generic)
    if isinstance(a, pd.DataFrame):
        pd.testing.assert_frame_equal(a, b, check_exact=True)
    elif isinstance(a, pd.Series):
        pd.testing.assert_series_equal(a, b, check_exact=True)
    elif isinstance(a, pd.Index):
        pd.testing.assert_index_equal(a, b, exact=True)
    elif isinstance(a, np.ndarray):
        np.testing.assert_array_equal(a, b, strict=True)
    elif isinstance(a, Notice):
        assert a == b
        for name in "code", "fixes", "settings", "supersedes":
            assert getattr(a, name) == getattr(b, name)
    elif isinstance(a, dict):
        assert list(a) == list(b)
        assert_same(list(a.values()), list(b.values()))
    elif isinstance(a, list | tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    elif dataclasses.is_dataclass(a) or isinstance(a, dc.Experiment):
        assert_same(*({k: v for k, v in sorted(vars(x).items()) if k[0] != "_"} for x in (a, b)))
    else:
        np.testing.assert_equal(a, b)


def shown_in_a_notebook(value):
    return HTMLFormatter()(value)


def unpack(version, folder):
    """The runs that this version stored."""
    with tarfile.open(Path(__file__).with_name(f"version-{version}.tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        archive.extractall(folder)
