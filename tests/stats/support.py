"""Asserting the code of a warning that a function on arrays gives."""

from contextlib import contextmanager

import pytest

import dige_compare as dc
from tests.support import codes


@contextmanager
def warned(code):
    with pytest.warns(dc.AnalysisWarning) as caught:
        yield caught
    ours = [x.message.args[0] for x in caught if x.category is dc.AnalysisWarning]
    assert code in codes(ours), ours
