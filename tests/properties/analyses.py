"""Whole analyses of made-up experiments, and their comparison with R."""

from contextlib import contextmanager
from dataclasses import replace

from hypothesis import assume

import dige_compare as dc
from dige_compare.r.builtin_analyses import ANALYSES

SETUPS = {x.setup.name: x.setup for x in ANALYSES if "test" in x.settings and not x.setup.troubles}
PLAIN = {"test": "moderated"}


@contextmanager
def assuming_away(*codes):
    """An example that is refused with one of these codes is dropped. Any other refusal fails."""
    try:
        yield
    except dc.InputError as error:
        assume(error.notice.code not in codes)
        raise


def analysis(design, table, options):
    return dc.Pipeline(**PLAIN | options).run(replace(SETUPS[design], **table).experiment())


def assert_equals_r(result):
    row = dc.verify(result).iloc[0]
    assert row["status"] == "pass", row["worst"]
