"""Studies: their scores, their plans, and resuming them."""

import re
import shlex
import sqlite3
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dige_compare as dc
from dige_compare.store.cache import CACHE
from dige_compare.store.studies import open_plan
from dige_compare.studies.engine import draw
from dige_compare.studies.troubles import TROUBLES
from tests.support import ROOT, assert_close, codes, from_logs, noise, recorded, refused, until

SMALL = {"simulate": "gels", "spots": 150}
PLAIN = {"normalize": "median", "test": "moderated"}


def study(data=SMALL, methods=None, replicates=3, **more):
    methods = methods or {"plain": PLAIN}
    return dc.study({"replicates": replicates, "data": {"gels": data}, "methods": methods, **more})


def drawn(data, number=0):
    plan = open_plan({"data": {"gels": data}, "methods": {"plain": {}}})
    return draw(plan, plan.cells[-1], number)[0]


def test_finished_results_get_the_scores_of_icobra(tmp_path):
    inputs, rates, roc = (recorded(f"icobra/{name}") for name in ("inputs", "rates", "roc"))
    made, methods = from_logs(noise(200, 4), "aabb"), {}
    for name in rates.index.unique():
        columns = {f"p.{name}": "P.Value", f"q.{name}": "adj.P.Val"}
        inputs[[*columns]].rename(columns=columns)[::-1].to_csv(tmp_path / f"{name}.csv")
        methods[name] = {"results": tmp_path / f"{name}.csv"}
    table = dc.Experiment(made.volumes.set_axis(inputs.index), made.samples)
    scores = study({"table": table, "truth": inputs}, methods, alpha=[0.01, 0.05, 0.1]).scores
    both = rates.reset_index().merge(scores, on=["method", "alpha"])
    assert len(both) == 12
    assert_close(both[["calls", "false_calls", "fdr", "power"]], both[["NBR", "FP", "FDR", "TPR"]])
    complete = both[both["method"] != "gaps"]  # iCOBRA counts an untested spot as neither FN nor TN
    assert_close(complete["fndr"], complete["FN"] / (complete["FN"] + complete["TN"]))
    grid = (np.arange(100_000) + 0.5) / 1e6
    for name, curve in roc.groupby("method"):
        area = np.interp(grid, curve["FPR"], curve["TPR"]).mean()
        assert_close(scores["pauc"][scores["method"] == name], area, 1e-5)


def test_scores_are_those_of_whole_analyses_and_errors_follow_morris_2019():
    made = []

    def source(seed, groups):
        made.append(dc.simulate(spots=150, lost_at_random=0.2, seed=seed))
        return made[-1]

    found, rows = study({"source": source, "groups": 2}, replicates=5, alpha=0.2), []
    for gels in made:
        spots = dc.Pipeline(**PLAIN, alpha=0.2).run(gels.experiment).spots.set_index("spot")
        called, (changed, true) = spots["call"] != "none", (x for _, x in gels.truth.items())
        low, high = np.log2(spots[["ci_low", "ci_high"]].dropna()).T.to_numpy()
        bias = ((spots["log2_fc"] - true) * np.sign(true))[changed].mean()
        covered = true[spots["ci_low"].notna()].between(low, high).mean()
        rows.append((1 - changed[called].mean(), called[changed].mean(), bias, covered))
    names, rows = ["fdr", "power", "bias", "coverage"], np.array(rows)
    assert_close(found.scores[names], rows)
    assert_close(found.summary[names], [rows.mean(axis=0)])
    errors = np.sqrt(((rows - rows.mean(axis=0)) ** 2).sum(axis=0) / (5 * 4))
    assert_close(found.summary[[f"{name}_se" for name in names]], [errors])


def test_the_pick_list_of_three_groups_is_the_union_of_the_term_and_its_contrasts():
    data = SMALL | {"groups": 3, "changed": 0.3}
    replicate, scores = drawn(data), study(data, replicates=1, alpha=0.3).scores
    result = dc.Pipeline(**PLAIN, alpha=0.3).run(replicate.within(replicate.template))
    rows = pd.concat([result.spots, result.contrasts])
    listed = (rows["call"] != "none").groupby(rows["spot"], sort=False).any().to_numpy()
    expected = 1 - replicate.changed[listed].mean(), listed[replicate.changed == 1].mean()
    assert_close(scores[["list_fdr", "list_power"]], [expected])


@pytest.fixture(scope="module")
def rivals():
    def broken(control, treatment):
        if control[0, 0] > treatment[0, 0]:
            raise RuntimeError("no luck")
        return stats.ttest_ind(control, treatment, axis=1).pvalue

    methods = {
        "plain": PLAIN,
        "twin": PLAIN,
        "<b>": PLAIN | {"test": ["student", "moderated"], "adjust": ["holm", "none"]},
        "broken": PLAIN | {"test": broken},
    }
    data = {
        "gels": SMALL | {"per_group": [4, 8], "changed": 0.3},
        "real": {"table": dc.simulate(spots=150).experiment},
    }
    return dc.study({"replicates": 20, "alpha": [0.05, 0.1], "data": data, "methods": methods})


def test_the_answer_names_who_holds_and_who_finds_most(rivals):
    ranking = rivals.ranking.set_index("method")
    assert set(ranking.index[ranking["best"]]) == {"plain", "twin"}
    over = ranking.index[ranking["verdict"] == "exceeds"]
    assert set(over) == {"<b>: student / none", "<b>: moderated / none"}
    assert "'plain', 'twin' find most" in rivals.answer[0]
    assert rivals.steps["step"][0] == "adjust"
    assert set(rivals.overlaps.query("method == 'plain' and other == 'twin'")["jaccard"]) == {1}


def test_a_few_replicates_do_not_show_that_a_method_holds():
    found = study(SMALL | {"per_group": [5, 6, 7, 8]}, {"holm": PLAIN | {"adjust": "holm"}})
    assert found.ranking["verdict"].tolist() == ["unclear"]


def test_a_failure_is_counted_and_stops_nothing(rivals):
    rows = rivals.summary.query("method == 'broken' and data == 'gels'")
    assert (rows["n"] + rows["failures"] == 20).all() and rows["failures"].between(1, 19).all()
    assert "no luck" in str(rivals)


def test_a_study_is_saved_with_its_figures_and_loaded(rivals, tmp_path):
    rivals.save(tmp_path)
    loaded = dc.load(tmp_path)
    for name in "scores", "summary", "overlaps", "ranking", "steps":
        pd.testing.assert_frame_equal(
            getattr(loaded, name), getattr(rivals, name), check_dtype=False
        )
    names = [
        "fdr-power",
        "calibration",
        "by-per_group",
        "ranks",
        "steps",
        "intensity",
        "overlaps",
        "calls",
    ]
    assert {x.stem for x in (tmp_path / "figures").iterdir()} == set(names)
    assert "<b>" not in (tmp_path / "report.html").read_text(encoding="utf-8").split("<script>")[0]
    legend = loaded.plot(methods=["twin", "*holm"]).axes[0].get_legend().get_texts()
    assert [x.get_text() for x in legend] == [
        "twin",
        "<b>: student / holm",
        "<b>: moderated / holm",
    ]
    with refused("unknown-name"):
        loaded.plot(methods=["nobody"])


@pytest.mark.parametrize(
    ("data", "method", "code"),
    [
        (SMALL | {"per_grup": 3}, {}, "unknown-name"),
        (SMALL | {"trouble": ["none", "bach"]}, {}, "unknown-name"),
        (SMALL | {"changed": [0.1, 10]}, {}, "bad-number"),
        (SMALL | {"spots": []}, {}, "bad-plan"),
        (SMALL | {"per_group": [3, 3]}, {}, "bad-plan"),
        (SMALL | {"changed": "many"}, {}, "bad-number"),
        (SMALL | {"effect": "5-2"}, {}, "bad-number"),
        (SMALL | {"design": "dige", "trouble": "cages"}, {}, "conflicting-options"),
        ({"spots": 100}, {}, "bad-plan"),
        ({"table": 3}, {}, "bad-plan"),
        ({"split": from_logs(noise(50, 8), "ab" * 4), "per_group": [4, 5]}, {}, "too-few-images"),
        (SMALL, {"tset": "welch"}, "unknown-name"),
        (SMALL, {"test": ["welch", "wlech"]}, "unknown-name"),
        (SMALL, {"test": "welch", "prior": "trend"}, "option-of-other-test"),
        (SMALL, {"subject": "mouse"}, "unknown-name"),
        (SMALL, {"only": "other"}, "bad-plan"),
        (SMALL, {"results": "theirs.csv"}, "bad-plan"),
    ],
)
def test_a_mistake_is_named_before_any_work(data, method, code):
    with refused(code) as caught:
        open_plan({"data": {"gels": data}, "methods": {"mine": method}})
    assert ("[methods.mine]" if method else "[data.gels]") in str(caught.value)


def test_a_split_needs_no_groups_and_adds_its_changes_to_real_images(tmp_path):
    logs = noise(200, 8)
    pd.DataFrame(np.exp2(logs), [f"s{x}" for x in range(200)], list("qwertyui")).to_csv(
        tmp_path / "v.csv"
    )
    data = {"split": tmp_path / "v.csv", "per_group": [5, 3], "where_possible": True}
    replicate = drawn(data | {"fold_change": "2-4", "up": 1, "changed": 0.25})
    changes = replicate.log2_fc[replicate.changed == 1]
    assert len(changes) == 50 and 1 <= changes.min() < 1.2 and 1.8 < changes.max() <= 2
    before = np.log2(replicate.volumes) - np.outer(
        replicate.log2_fc, replicate.template.design.level
    )
    same = np.isclose(before[:, :, None], logs[:, None]).all(axis=0)
    assert (same.sum(axis=1) == 1).all() and same.any(axis=0).sum() == 6
    assert "settings-left-out" in codes(study(data, replicates=1).warnings)


def test_real_batches_are_drawn_five_to_one():
    logs = noise(100, 16) + 10 * (np.arange(16) >= 8)
    data = {"split": from_logs(logs, ["one"] * 8 + ["two"] * 8), "batches": "one vs t*"}
    replicate = drawn(data | {"trouble": "hidden-batch"})
    second = np.log2(replicate.volumes).mean(axis=0) > 25
    assert (second == (replicate.hidden["batch"] == "batch 2")).all()
    assert (second[:6].sum(), second[6:].sum()) == (1, 5)
    assert list(replicate.template.samples) == ["group"]


def test_shuffles_keep_pairs_and_replicates_together():
    sheet = {"group": list("aabb") * 6, "subject": np.arange(24) // 4}
    experiment = from_logs(np.arange(24.0) + noise(40, 1), sheet)
    orders = [
        np.log2(drawn({"table": experiment}, x).volumes[0]).argsort().argsort() for x in range(4)
    ]
    for order in orders:
        assert (order // 4 == sheet["subject"]).all() and (order[1::2] == order[::2] + 1).all()
    assert len(set(map(tuple, orders))) > 1


@pytest.mark.parametrize(
    ("trouble", "remedy"),
    [
        ("batch", {"formula": "~ group + batch"}),
        ("hidden-batch", {"formula": "~ group + batch", "reveal": True}),
        ("cages", {"formula": "~ group / cage"}),
        ("duplicates", {"reveal": True}),
        ("pool", {"treatment": "treated"}),
    ],
)
def test_a_trouble_spoils_the_plain_test_and_its_remedy_mends_that(trouble, remedy):
    methods = {"plain": PLAIN, "remedy": PLAIN | remedy}
    found = study(SMALL | {"spots": 300, "trouble": trouble}, methods, replicates=15)
    (plain, _), (mended, error) = found.summary[["fdr", "fdr_se"]].to_numpy()
    assert plain > 0.15 and mended - 3 * error < 0.05


def test_every_trouble_can_be_analysed_alone_and_in_a_pair():
    troubles = [*TROUBLES, *(f"{name} + pool" for name in TROUBLES if name != "pool")]
    scores = study(SMALL | {"trouble": troubles, "per_group": 3}, replicates=1).scores
    assert set(scores["error"]) == {""} and scores["pauc"].between(0.02, 1).all()


COUNTING = """
import os, time
from scipy import stats

def mine(control, treatment):
    with open("calls.txt", "a") as file:
        file.write(".")
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return stats.ttest_ind(control, treatment, axis=1).pvalue
"""
PLAN = """
replicates = 12
[data.real]
split = "volumes.csv"
per_group = [3]
[methods.mine]
with = "mine.py"
test = "mine"
normalize = "median"
"""


@pytest.mark.posix
def test_a_killed_or_extended_study_computes_only_what_is_new(cli, tmp_path, monkeypatch):
    def run(*more, out="out"):
        (tmp_path / "calls.txt").write_text("")
        cli("study", "plan.toml", "--no-report", "--out", out, *(more or ("--jobs", 1)))
        return len((tmp_path / "calls.txt").read_text())

    def tables(out):
        summary = pd.read_csv(tmp_path / out / "summary.csv").drop(columns="time").to_csv()
        return summary, (tmp_path / out / "scores.csv").read_bytes()

    dc.simulate(spots=100).volumes.to_csv("volumes.csv")
    (tmp_path / "mine.py").write_text(COUNTING)
    (tmp_path / "plan.toml").write_text(PLAN)
    (tmp_path / "calls.txt").touch()
    with monkeypatch.context() as patch:
        patch.setenv("PAUSE", "0.6")
        patch.setenv("PYTHONPATH", str(ROOT))
        process = subprocess.Popen(
            [
                sys.executable,
                *["-m", "dige_compare", "study", "plan.toml", "--jobs", "1", "--out", "out"],
            ]
        )
    try:
        until(lambda: len((tmp_path / "calls.txt").read_text()) > 2)
    finally:
        process.kill()
        process.wait()
    assert 0 < run() <= 10
    assert run("--jobs", 2, out="unbroken") == 12 and tables("out") == tables("unbroken")
    assert run() == 0
    (tmp_path / "plan.toml").write_text(PLAN.replace("[3]", "[4, 3]") + "[methods.other]")
    assert run("--replicates", 13, "--jobs", 1) == 13 + 1
    (tmp_path / "mine.py").write_text(COUNTING.replace("axis=1", "axis=1, equal_var=False"))
    assert run() == 24
    dc.simulate(spots=100, seed=1).volumes.to_csv("volumes.csv")
    assert run() == 24
    with sqlite3.connect(tmp_path / "out" / CACHE) as database:
        database.execute("UPDATE trials SET program = 'another version'")
    database.close()
    assert run() == 24
    (tmp_path / "mine.py").write_text("raise SystemExit")
    assert len(dc.load("out").scores) == 48


def test_a_papers_protocol_runs_on_a_given_table(cli, tmp_path):
    gels = dc.simulate(spots=150, per_group=4, lost_at_random=0.1)
    gels.volumes.to_csv("volumes.csv")
    (tmp_path / "jung").mkdir()  # a folder of that name is no plan
    short = "--replicates", 2, "--jobs", 1, "--out", "jung"
    cli("study", "jung", "volumes.csv", "--control", "control", *short)
    means = dc.load("jung").summary.query("method == 'paper: none'")
    spots = dc.Pipeline(normalize="median", test="welch", adjust="none").run(gels.experiment).spots
    assert means["calls"].iloc[0] == (spots["p_value"] <= 0.05).sum()
    assert means["labels"].fillna("").tolist() == ["real", "shuffled", ""]
    assert means["tested"].iloc[2] == 150 and means["false_coverage"].iloc[2] > 0
    assert "False coverage" in (tmp_path / "jung/report.html").read_text(encoding="utf-8")
    with refused("bad-plan"):
        dc.study({"data": {"gels": SMALL}, "methods": {"plain": PLAIN}}, gels.experiment)


def test_dask_gives_the_same_scores():
    from distributed import LocalCluster

    plan = {
        "replicates": 4,
        "data": {"gels": SMALL | {"trouble": ["specks", "pool"]}},
        "methods": {"plain": PLAIN},
    }
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        assert dc.study(plan, scheduler=cluster.scheduler_address).scores.equals(
            dc.study(plan).scores
        )


def test_the_worked_study_of_the_manual(r, cli, tmp_path):
    page = (ROOT / "docs/studies.md").read_text(encoding="utf-8")
    for name in "study.toml", "weighted.R":
        assert (ROOT / "docs/examples" / name).read_text(encoding="utf-8") in page
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    command = shlex.split(re.search(r"^dige-compare (study .*)", page, re.M)[1])
    cli(*command, "--replicates", 10, "--jobs", 1)
    ranking = dc.load("study").ranking.set_index("method")
    assert (
        not ranking["failures"].any()
        and ranking["verdict"]["classic: quantile / moderated"] == "exceeds"
    )
    assert (
        ranking["power"]["limma with weights"] > ranking["power"]["classic: quantile / moderated"]
    )
    assert (tmp_path / "study/figures/fdr-power.png").is_file()
