"""The table of checks, on the built-in cases and on real data."""

from dataclasses import replace

import numpy as np
import pytest

import dige_compare as dc
from dige_compare.r import bridge, recorded
from dige_compare.r.builtin import builtin_cases
from dige_compare.r.builtin_analyses import ANALYSES
from dige_compare.r.cases import Case, cases_of
from dige_compare.r.check import in_r, wobbles
from dige_compare.r.checks import CHECKS, find
from dige_compare.r.verify import run_case, run_check
from dige_compare.stats import methods
from tests.support import from_logs, noise
from validation.equivalence import hedenfalk, khanmiss

KINDS = {
    "independent": {"independent", "complete"},
    "factorial": {"factorial", "groups", "linear"},
    "repeated": {"repeated", "linear"},
}


def test_every_method_has_a_check():
    tables = {
        "normalize": methods.NORMALIZATIONS,
        "transform": methods.TRANSFORMS,
        "impute": methods.IMPUTATIONS,
        "adjust": methods.ADJUSTMENTS,
    }
    checked = {(check.step, check.name) for check in CHECKS}
    assert {(step, name) for step, table in tables.items() for name in table} <= checked
    for name, test in methods.TESTS.items():
        if test.automatic:  # it has no kernel of its own, so whole analyses check it
            assert any(x.settings.get("test", "auto") == name for x in ANALYSES)
            continue
        takes = {check.takes for check in CHECKS if (check.step, check.name) == ("test", name)}
        assert all(takes & KINDS.get(design, {design}) for design in test.paths), name
    assert len({check.key for check in CHECKS}) == len(CHECKS)


@pytest.mark.parametrize(
    "check", [x for x in CHECKS if x.package in bridge.RECORDED], ids=lambda x: x.key
)
def test_the_recording_is_current_and_needs_no_r(check):
    cases = [case for case in builtin_cases() if case.kind == check.takes]
    assert all(recorded.output(check, case) for case in cases)
    assert (
        np.nanmax([run_case(check, case, live=False).difference for case in cases])
        <= check.tolerance
    )


def assert_verified(experiment, expected, only=()):
    """Nothing fails, and the expected methods really were compared."""
    pipeline = dc.Pipeline(gaps="ignore")  # R takes long to model the gaps of a whole table
    table = dc.verify(experiment, pipeline, only=only).set_index("method")
    assert table.loc[table["status"] == "fail", "worst"].to_dict() == {}
    assert set(expected) <= set(table.index[table["status"] == "pass"])


CORE = [
    "quantile",
    "median",
    "student",
    "welch",
    "moderated",
    "moderated-huber",
    "sam",
    "mann-whitney",
    "empirical",
    "hommel",
    "storey",
    "strimmer",
    "by (adjusted interval)",
]


@pytest.mark.parametrize("change", ["as it is", "15% removed", "unequal groups"])
def test_pecten_equals_r(r, pecten, change):
    volumes, sheet = pecten.volumes, pecten.samples
    if change == "15% removed":
        volumes = volumes.mask(np.random.default_rng(0).random(volumes.shape) < 0.15)
    if change == "unequal groups":
        volumes, sheet = volumes.iloc[:, 2:], sheet[2:]
    assert_verified(dc.Experiment(volumes, sheet), CORE)


def test_hedenfalk_equals_r(r):
    statuses = hedenfalk().set_index("method")["status"]
    assert "fail" not in set(statuses)
    assert set(statuses[["bh", "hommel", "storey", "strimmer", "empirical"]]) == {"pass"}


def test_khanmiss_equals_r(r):
    some = [
        "knn",
        "pcr",
        "moderated",
        "sam",
        "quantile",
        "empirical",
        "storey",
        "lda",
        "qda",
        "pca",
    ]
    assert_verified(khanmiss(), some, only=some)


def test_pig_serum_equals_r(r, data):
    experiment = dc.read(
        data / "pig_serum/decyder_bva.csv", data / "pig_serum/samples.csv", subject="pig"
    )
    assert_verified(
        experiment,
        [
            "average",
            "student (paired)",
            "moderated (paired)",
            "signed-rank",
            "knn",
            "lda",
            "qda",
            "pca",
            "anderson-darling",
        ],
    )


@pytest.mark.parametrize("variant", ["factorial", "contrast"])
def test_scallop_equals_r(r, data, variant):
    whole = dc.read(
        data / "scallop/volumes.csv", data / "scallop/samples.csv", formula="~ Temperature * Oxygen"
    )
    # R fits each spot alone. validation/equivalence.py runs them all.
    cases = cases_of(
        dc.Experiment(whole.volumes[::3], whole.samples, formula="~ Temperature * Oxygen")
    )
    for check in CHECKS:
        if check.variant == variant and "huber" not in check.name:
            row = run_check(check, cases, builtin=False)
            assert (row["status"], row["note"]) == ("pass", ""), row


def test_a_constant_spot_has_no_direction_to_compare(r):
    logs = noise(6, 12)
    logs[0] = 40  # the top spot of every gel is constant once normalized
    cases = cases_of(from_logs(logs, {"group": list("abc") * 4, "subject": np.arange(12) // 3}))
    row = run_check(find("test", "brunner", "small-sample"), cases, builtin=False)
    assert row["status"] == "pass", row


@pytest.mark.parametrize("correlation", ["compound", "ar1", "unstructured"])
def test_vac18_equals_r(r, data, correlation):
    whole = dc.read(data / "vac18/expression.csv", data / "vac18/samples.csv", scale="log2")
    cases = cases_of(dc.Experiment(whole.volumes[::16], whole.samples, scale="linear"))  # R is slow
    row = run_check(find("test", "student", f"repeated, {correlation}"), cases, builtin=False)
    assert row["status"] == "pass", row


def test_nudges_move_r_but_keep_ties(r):
    x = np.repeat(np.linspace(1, 2, 20), 2)
    check = replace(find("adjust", "bh"), call="list(values = x, ranks = rank(x))")
    case = Case("tied", check.takes, {"x": x})
    *_, moved = wobbles(check, case, in_r(check, case.inputs))
    assert ((moved["values"] > 0) & (moved["values"] < 1e-13)).all()
    assert not moved["ranks"].any()
