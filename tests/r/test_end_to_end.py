"""Whole analyses against R: the built-in ones, planted errors, and a user's stored run."""

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.r import bridge, verify
from dige_compare.r.builtin_analyses import ANALYSES
from dige_compare.r.end_to_end import check_builtin, verify_stored
from tests.store.support import unpack
from tests.support import codes, from_logs, noise, save
from validation.mutations import MUTATIONS
from validation.planting import planted

pytestmark = pytest.mark.usefixtures("undrawn")  # test_verify_command.py draws the report
BY_NAME = {analysis.name: analysis for analysis in ANALYSES}
BY_ERROR = {mutation.error: mutation for mutation in MUTATIONS}
PLANTED = {
    "Fold changes are doubled": "pairs, test moderated",
    "Adjusted p-values are shifted by a row": "pairs, test moderated",
    "Up and down are swapped": "nested, test moderated",
    "A wrong standard": "DIGE, test moderated",
    "A wrong pairing": "pairs, test moderated",
    "Replicates are not averaged": "replicates, test moderated",
    "A wrong number of tests: one too many": "two of three groups, test moderated",
    "kNN takes one neighbour fewer": (
        "two groups, test sam, normalize median, adjust strimmer, impute knn"
    ),
    "The random imputation has another seed": (
        "two of three groups, test moderated, normalize group-total, transform arsinh, "
        "impute group-minima"
    ),
    "A noisy gel keeps some weight": "tanks in the sheet with bad-gel, gaps ignore",
}
# What the default allows for in a built-in analysis, and errors that only its steps can show.
TRIGGERED = {
    "two groups with noisy-large-group and specks, gaps ignore": (
        "group-noise specks",
        ["All groups are equally noisy", "Specks are moved 1% too far"],
    ),
    "ten a group with truncation": ("gaps", ["Gaps lower the prior"]),
    "three groups with quiet-group": (
        "group-noise comparisons",
        ["A quiet group lends variance", "Pairs are not screened"],
    ),
    "ten a group with hidden-balanced-batch and trend": (
        "patterns trend gaps",
        ["The trend is reversed"],
    ),
    "ten a group with 9:1 batch, gaps ignore": ("patterns", ["No batch is seen by its split"]),
    "two groups with unequal-response and hidden-batch, gaps ignore": (
        "patterns",
        ["A response shows the null", "The null is 1% too wide"],
    ),
    "two groups with saturation and hidden-balanced-batch, gaps ignore": (
        "patterns curve",
        ["Saturation is not seen"],
    ),
    "pairs with specks and curve": ("specks curve gaps", ["A curve is 1% too large"]),
    "tanks in the sheet with bad-gel, gaps ignore": ("nest noisy-gels", []),
    "a batch in the sheet with hidden-batch, gaps ignore": ("batch patterns comparisons", []),
    "visits in the sheet with few gaps": ("visits", []),
    "crossed factors with few gaps": ("comparisons", ["Each term has its own list"]),
}


@pytest.mark.parametrize("analysis", ANALYSES, ids=lambda analysis: analysis.name)
def test_built_in_analyses_equal_r(r, analysis):
    row = check_builtin(analysis)
    assert (row["status"], row["set_aside"]) == ("pass", 0), row["worst"]


@pytest.mark.parametrize("name", TRIGGERED)
def test_built_in_analyses_need_each_allowance(name):
    """R agrees with each, so an error that moves one beyond the tolerance is found."""
    allowances, errors = TRIGGERED[name]
    result = BY_NAME[name].run()
    assert {f"allowed-{x}" for x in allowances.split()} <= set(codes(result.allowances))
    right = pd.concat([result.spots, result.contrasts])["p_adjusted"]
    for error in errors:
        with planted(BY_ERROR[error]):
            result = BY_NAME[name].run()
        wrong = pd.concat([result.spots, result.contrasts])["p_adjusted"]
        assert not np.allclose(wrong, right, 1e-3, 1e-6, equal_nan=True), error


@pytest.mark.parametrize("error", PLANTED)
def test_a_planted_error_exits_1(r, cli, monkeypatch, error):
    monkeypatch.setattr(verify, "ANALYSES", [BY_NAME[PLANTED[error]]])
    with planted(BY_ERROR[error]):
        shown = cli("verify", "--only", "end-to-end", status=1).out
    assert f"FAIL end-to-end ({PLANTED[error]})" in shown
    assert "spot s" in shown


def test_every_error_of_the_study_has_something_to_be_planted_in():
    for mutation in MUTATIONS:
        with planted(mutation):
            pass
    assert len(BY_ERROR) == len(MUTATIONS) >= 30


def test_r_too_finds_that_visits_are_unequally_alike(r):
    walks = np.random.default_rng(0).normal(size=(60, 10, 4)).cumsum(axis=2).reshape(60, 40)
    sheet = {"group": list("pqrs") * 10, "subject": np.repeat(range(10), 4)}
    result = dc.Pipeline(normalize="none").run(from_logs(walks, sheet))
    assert "unequal-visits" in codes(result.warnings)
    assert dc.verify(result)["status"].tolist() == ["pass"]


def test_a_table_is_verified_with_the_method_options_of_analyze(r, cli, tmp_path):
    table = save(dc.simulate(spots=40, lost_at_random=0.02), tmp_path)
    shown = cli("verify", *table, "--prior", "unequal-df", "--adjust", "by", "--only", "end-to-end")
    (method,) = pd.read_csv(tmp_path / "dige-results/equivalence.csv")["method"]
    assert "unequal-df prior / theoretical / by" in method
    assert "that a current limma takes by default" in shown.out
    assert "The installed limma" in shown.out
    assert "need a table" in cli("verify", "--test", "welch", status=2).err


@pytest.mark.parametrize(
    ("groups", "test", "prior"),
    [
        ("aaaabbbb", "moderated", "classical"),
        ("aabb", "moderated", "likelihood"),
        ("aaaabbbb", "auto", "classical"),
        ("aabb", "auto", "likelihood"),
        ("aabb", "welch", ""),
    ],
)
def test_it_says_how_the_prior_was_estimated(r, groups, test, prior):
    result = dc.Pipeline(test=test).run(from_logs(noise(40, len(groups)), groups))
    assert dc.verify(result)[["status", "prior"]].to_numpy().tolist() == [["pass", prior]]


@pytest.fixture
def stored(r, cli, tmp_path):
    experiment = from_logs(noise(30, 12), "aaaabbbbcccc")
    table = save(experiment, tmp_path)
    cli("analyze", *table, "--control", "b", "--no-report", "--out", "run")
    return tmp_path / "run"


def rewrite(path, change):
    change(pd.read_csv(path, dtype=str, keep_default_na=False)).to_csv(path, index=False)


def test_a_stored_run_passes_in_any_order_of_rows_and_is_left_as_it_was(cli, stored):
    rewrite(stored / "spots.csv", lambda table: table.sort_values("p_value"))
    before = {path: path.read_bytes() for path in stored.glob("*.csv")}
    assert "1 pass, 0 fail" in cli("verify", "--from", stored / "run.json", "--out", stored).out
    assert {path: path.read_bytes() for path in before} == before
    assert "<h1>1 of 1 check agreed with R," in (stored / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("file", "column", "value"),
    [
        ("spots.csv", "p_adjusted", "0.049"),
        ("spots.csv", "call", "up"),
        ("contrasts.csv", "ci_low", ""),
    ],
)
def test_an_edited_value_fails_and_its_spot_is_named(cli, stored, file, column, value):
    def edit(table):
        table.loc[table["spot"].eq("s17").idxmax(), column] = value
        return table

    rewrite(stored / file, edit)
    shown = cli("verify", "--from", stored / "run.json", status=1).out
    failures = [line for line in shown.splitlines() if line.startswith("FAIL")]
    assert len(failures) == 2  # against R, and against a rerun
    assert all("spot s17 (group" in line and f"{column} is" in line for line in failures)


@pytest.mark.parametrize(
    ("in_r", "rerun", "expected"),
    [
        (["pass", "skipped"], "pass", "1 of 2 checks agreed with R, and none failed"),
        (["skipped"], "pass", "Nothing could be compared with R"),
        (["pass"], "fail", "1 of 2 checks failed"),
    ],
)
def test_the_headline_counts_a_rerun_among_the_failures_but_not_as_r(in_r, rerun, expected):
    rows = [(status, "definition") for status in in_r] + [(rerun, "rerun")]
    assert verify.headline(pd.DataFrame(rows, columns=["status", "against"])) == expected


def test_a_stored_run_that_r_lacks_a_package_for_exits_2(r, cli, monkeypatch):
    cli("analyze", "--example", "--no-report")
    call = bridge.call
    absent = "dige.absent::f()"
    monkeypatch.setattr(bridge, "call", lambda code, x: call(absent if "our_p" in x else code, x))
    shown = cli("verify", "--from", "dige-results/run.json", status=2)
    assert "needs the R package dige.absent" in shown.out
    assert "could not be compared with R" in shown.err


def test_a_deleted_row_fails_and_its_spot_is_named(cli, stored):
    rewrite(stored / "spots.csv", lambda table: table[table["spot"] != "s17"])
    assert "spot s17" in cli("verify", "--from", stored / "run.json", status=1).out


def test_a_run_that_the_first_release_stored_is_verified(r, cli, tmp_path):
    unpack("0.1", tmp_path)
    assert "1 pass, 0 fail" in cli("verify", "--from", "analyze/run.json").out


def test_a_time_course_of_the_first_release_passes_only_with_its_large_sample_df(r, cli, tmp_path):
    unpack("0.1", tmp_path)
    assert "df is" in cli("verify", "--from", "course/run.json", status=1).out
    course = dc.read("course.csv", "course-samples.csv", formula="~ group * time")
    rerun = dc.Pipeline(normalize="quantile", test="student", df="asymptotic").run(course)
    assert verify_stored(rerun, tmp_path / "course")["status"].tolist() == ["pass", "pass"]


def test_a_stored_run_with_a_function_of_the_user_is_refused_and_the_code_is_not_run(cli, tmp_path):
    (tmp_path / "own.py").write_text("def as_it_is(volumes):\n    return volumes\n")
    cli("analyze", "--example", "--with", "own.py", "--normalize", "as_it_is", "--no-report")
    (tmp_path / "own.py").write_text("raise SystemExit(7)")
    refusal = cli("verify", "--from", "dige-results/run.json", status=2).err
    assert "'as_it_is', which verify cannot check" in refusal
