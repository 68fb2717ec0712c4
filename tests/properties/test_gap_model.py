"""`--gaps model` on generated experiments with faint spots, against R's whole analysis."""

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tests.properties.analyses import SETUPS, analysis, assert_equals_r, assuming_away

# Time courses and tables with more gaps have fixed cases only: docs/verify.md says how they can differ.
DESIGNS = [name for name, x in SETUPS.items() if "time" not in x.sheet and not x.faint]
OPTIONS = {
    "test": st.just("auto"),
    "prior": st.just("trend"),
    "weights": st.just("gels"),
    "min_fold": st.just(1.3),
    "min_observed": st.integers(2, 4),
    "normalize": st.sampled_from(["median", "none"]),
}
TABLES = {
    "seed": st.integers(0, 2**31),
    "gaps": st.sampled_from([0, 0.02, 0.1]),
    "faint": st.sampled_from([0.05, 0.15]),
}


def with_gap_model(design, table, options):
    return analysis(design, table | {"spots": 16}, options | {"gaps": "model"})


@settings(max_examples=max(10, settings.default.max_examples // 10))  # R takes a second for each
@given(
    st.sampled_from(DESIGNS),
    st.fixed_dictionaries(TABLES),
    st.fixed_dictionaries({}, optional=OPTIONS),
)
def test_the_gap_model_equals_r(r, design, table, options):
    with assuming_away("no-testable-spots"):  # `min_observed` can exceed what a group has
        result = with_gap_model(design, table, options)
    assume("gap_limit" in result.fitted)
    assert_equals_r(result)


@pytest.mark.parametrize(
    ("design", "table", "options"),
    [
        ("one group over time", {"seed": 19, "gaps": 0.02, "faint": 0.15}, {"weights": "gels"}),
        ("DIGE", {"seed": 29502, "gaps": 0.1, "faint": 0.15}, {}),
        ("DIGE", {"seed": 1003, "gaps": 0, "faint": 0.3}, {}),
        (
            "pairs",
            {"seed": 643104865, "gaps": 0.1, "faint": 0.15},
            {"normalize": "none", "weights": "gels", "prior": "trend"},
        ),
        ("two dyes", {"seed": 120, "gaps": 0.1, "faint": 0.05}, {}),
        (
            "time course",
            {"seed": 164, "gaps": 0, "faint": 0.05},
            {"weights": "gels", "min_fold": 1.3, "min_observed": 2},
        ),
        (
            "nested",
            {"seed": 11635, "gaps": 0.1, "faint": 0.3},
            {"normalize": "none", "min_fold": 1.3, "min_observed": 3},
        ),
    ],
    ids=[
        "a curve with two modes",
        "a curve that starts at the faintest value",
        "the same with two gaps",
        "a limit where the root is flat",
        "pairs that point both ways",
        "a peak from the third start",
        "an interval over two peaks",
    ],
)
def test_r_ends_its_searches_where_we_do(r, design, table, options):
    assert_equals_r(with_gap_model(design, table, options))
