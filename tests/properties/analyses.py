"""Whole analyses of made-up experiments, and their comparison with R."""

from dataclasses import replace

import dige_compare as dc
from dige_compare.r.builtin_analyses import ANALYSES

SETUPS = {analysis.setup.name: analysis.setup for analysis in ANALYSES}


def analysis(design, table, options):
    return dc.Pipeline(**options).run(replace(SETUPS[design], **table).experiment())


def assert_equals_r(result):
    row = dc.verify(result).iloc[0]
    assert row["status"] == "pass", row["worst"]
