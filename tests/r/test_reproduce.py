import os
import subprocess

import numpy as np
import pytest

import dige_compare as dc
from dige_compare.analysis.settings import BY_TEST
from dige_compare.io.write import from_csv
from dige_compare.r import by_packages
from dige_compare.r.reproduce import reproduction
from dige_compare.stats import methods
from dige_compare.store.folder import Destination
from tests.support import assert_close, codes, from_logs, noise, refused

TEXT = ("spot", "term", "control", "treatment", "contrast", "call")
GAPS = dc.simulate(spots=220, fold_change=4, lost_at_random=0.12).experiment
WHOLE = dc.simulate(spots=220, fold_change=4).experiment
PAIRED = dc.simulate(
    spots=60, design="paired", per_group=10, fold_change=4, lost_at_random=0.05
).experiment
DIGE = dc.simulate(spots=60, design="dige", fold_change=4, lost_at_random=0.05).experiment
REPLICATED = dc.simulate(spots=60, replicates=(2, 3), fold_change=4, below_detection=0.2).experiment
SHEET = {
    "group": list("abc") * 8,
    "dye\"); stop('": list("xxxyyy") * 4,
    "age": np.arange(24) ** 1.5 % 11,
    "pig": np.repeat(range(8), 3),
}
LOGS = noise(25, 24) + np.outer(np.arange(25) < 5, [0, 1, 2] * 8)


def model(**options):
    return from_logs(LOGS, SHEET, **options)


CASES = [
    *((GAPS, {"normalize": name}) for name in methods.NORMALIZATIONS if not name.startswith("vsn")),
    *(
        (GAPS, {"test": name})
        for name, test in methods.TESTS.items()
        if "independent" in test.paths and not test.automatic
    ),
    *((GAPS, {"adjust": name}) for name in methods.ADJUSTMENTS if name != "pounds-cheng"),
    *((GAPS, {"impute": name, "draws": 1}) for name in list(methods.IMPUTATIONS)[1:]),
    (WHOLE, {"test": "sam", "adjust": "strimmer"}),
    (WHOLE, {"test": "sam", "adjust": "storey", "preset": "artigaud"}),
    (GAPS, {"test": "mann-whitney", "null": "empirical"}),
    (GAPS, {"normalize": "total", "transform": "arsinh", "min_gels": 11}),
    (GAPS, {"transform": "none", "min_observed": 5}),
    (dc.simulate(spots=23).experiment, {"adjust": "storey"}),
    *(
        (PAIRED, {"test": name, "normalize": "total"})
        for name in ("student", "moderated", "moderated-huber", "signed-rank")
    ),
    *((DIGE, {"normalize": name}) for name in ("median", "quantile")),
    (REPLICATED, {"select": "presence", "impute": "minimum"}),
    (REPLICATED, {"replicates": "independent"}),
    (model(guess="none"), {"test": "kruskal-wallis"}),
    (model(formula="~ group * `dye\"); stop('` + age"), {"test": "student"}),
    (model(formula="~ age + group"), {}),
    (model(formula="(numeric(AGE) + C(group))**2 - nothing"), {}),
    (model(subject="pig"), {}),
    (model(subject="pig", correlation="ar1"), {}),
]


def analysed_in_r(result, folder):
    """Run the script as a colleague would: elsewhere, and in the plainest locale."""
    Destination(folder, "test").write(reproduction(result))
    done = subprocess.run(
        ["Rscript", folder / "reproduce.R"],
        capture_output=True,
        text=True,
        cwd="/",
        env=os.environ | {"LC_ALL": "C"},
    )
    assert done.returncode == 0, done.stderr
    paths = folder / "reproduced.csv", folder / "reproduced-contrasts.csv"
    return [from_csv(path, TEXT) if path.exists() else None for path in paths]


def assert_reproduced(result, folder, tolerance=1e-6):
    for ours, found in zip(
        (result.spots, result.contrasts), analysed_in_r(result, folder), strict=True
    ):
        assert (ours is None) == (found is None)
        if ours is not None:
            keys = [name for name in found if name in TEXT]
            ours, found = (table.sort_values(keys) for table in (ours, found))
            assert found[keys].to_numpy().tolist() == ours[keys].to_numpy().tolist()
            numbers = found.columns.difference([*TEXT, "called"])
            assert {"log2_fc", "statistic", "df", "p_value", "p_adjusted"} <= set(numbers)
            # The packages have no interval for some tests.
            numbers = [x for x in numbers if not (x.startswith("ci_") and found[x].isna().all())]
            assert_close(found[numbers], ours[numbers], tolerance, 1e-3)
            assert (found["called"] == "TRUE").tolist() == (ours["call"] != "none").tolist()
    script = (folder / "reproduce.R").read_text()
    assert len(script.splitlines()) < 60 and str(folder) not in script
    return script


def label(value):
    if isinstance(value, dict):
        return "-".join(map(str, value.values()))
    return value.design.layout().kind


@pytest.mark.parametrize(("experiment", "options"), CASES, ids=label)
def test_every_method_equals_the_whole_analysis_in_r(r, experiment, options):
    row = dc.verify(dc.Pipeline(**{"test": "moderated"} | options).run(experiment)).iloc[0]
    assert (row["status"], row["set_aside"]) == ("pass", 0), row["worst"]


@pytest.mark.parametrize(
    ("experiment", "options"),
    [
        (
            GAPS,
            {
                "reference_spots": [f"s{x}" for x in range(100, 160)],
                "min_fold": 1.2,
                "gaps": "ignore",
            },
        ),
        (DIGE, {"impute": "gel-minima", "draws": 1}),
        (model(formula="~ group * `dye\"); stop('` + age"), {"test": "student"}),
        (model(subject="pig", contrast=['far "off = (b + c)/2 - a']), {}),
    ],
    ids=["reference spots", "random imputation", "model", "contrast"],
)
def test_rscript_gives_the_same_tables(r, tmp_path, experiment, options):
    assert_reproduced(dc.Pipeline(**options).run(experiment), tmp_path / "a folder")


def test_rscript_gives_the_defaults_tables_for_a_design_that_it_widened(r, tmp_path):
    rng = np.random.default_rng(0)
    logs = noise(120, 12) + np.outer(np.arange(120) < 12, [0, 1, 2] * 4)
    logs = logs.repeat(2, axis=1) + rng.normal(0, 0.03, (120, 24))
    logs[0, :2] = np.nan
    sheet = {"group": np.repeat(list("abc") * 4, 2), "batch": np.repeat(list("xy"), 12)}
    result = dc.Pipeline().run(from_logs(logs, sheet))
    allowed = {f"allowed-{x}" for x in ("batch", "repeats", "gaps", "comparisons")}
    assert allowed <= set(codes(result.allowances))
    assert_reproduced(result, tmp_path, 1e-4)


HOLES = np.where(np.random.default_rng(0).random(LOGS.shape) < 0.5, np.nan, LOGS)
LIMMA, PLAIN = {"preset": "limma"}, {"normalize": "quantile", "test": "moderated"}
BY_PACKAGES = {
    "newer prior": (REPLICATED, LIMMA | {"normalize": "quantile-log", "prior": "robust-trend"}),
    "classical prior": (GAPS, PLAIN | {"weights": "gels", "adjust": "storey", "min_gels": 10}),
    "treat": (from_logs(HOLES[:, :6], "aaabbb"), LIMMA | {"min_fold": 1.2, "prior": "trend"}),
    "pairs": (PAIRED, PLAIN | {"normalize": "cyclic-loess", "alpha": 0.1, "adjust": "by"}),
    "standards": (DIGE, LIMMA | {"normalize": "median-log"}),
    "prot2D": (WHOLE, {"preset": "artigaud", "test": "moderated-huber", "null": "empirical"}),
    "model with gaps": (
        from_logs(HOLES, SHEET, guess="none", formula="~ group + `dye\"); stop('` + age"),
        LIMMA,
    ),
    "contrast": (model(subject="pig", contrast=['far "off = (b + c)/2 - a']), LIMMA),
    "t.test": (GAPS, {"normalize": "total", "test": "welch", "adjust": "strimmer"}),
    "wilcox.test": (GAPS, {"normalize": "quantile", "test": "mann-whitney"}),
    "paired wilcox.test": (PAIRED, {"normalize": "quantile", "test": "signed-rank"}),
}


@pytest.mark.parametrize("name", BY_PACKAGES)
def test_what_the_packages_can_do_is_their_calls(r, tmp_path, name):
    experiment, options = BY_PACKAGES[name]
    result = dc.Pipeline(**methods.with_preset(options)).run(experiment)
    script = assert_reproduced(result, tmp_path, 1e-4 if "weights" in options else 1e-6)
    assert "analyse(" not in script and ("lmFit(" in script or name.split()[-1] in script)


@pytest.mark.parametrize("name", sorted(BY_TEST))
def test_the_packages_have_no_allowance(name):
    assert by_packages.suffice(dc.Pipeline(**PLAIN).run(WHOLE))
    assert not by_packages.suffice(dc.Pipeline(**PLAIN, **{name: BY_TEST[name]}).run(WHOLE))
    if name != "comparisons":
        with refused("conflicting-options"):
            dc.Pipeline(**LIMMA, **{name: BY_TEST[name]}).run(WHOLE)


@pytest.mark.parametrize("options", [{}, LIMMA], ids=["by definitions", "by packages"])
def test_names_with_quotes_backslashes_and_spaces_stay_data(r, tmp_path, options):
    names = ['a "1"', "a\\2", "a 3'); stop('", "ü\n4", "spot", '`b`"); quit(status=3); ("']
    names += ["NA", "{x}"]
    ids = {"s1": '0"1\\', "s2": "NA", "s3": "=1+1", "s4": "β", "s5": "s6"}
    volumes = dc.simulate(spots=30, per_group=4).volumes.set_axis(names, axis=1).rename(index=ids)
    sheet = dict(zip(names, ['x"\\'] * 3 + ["#y'"] * 3 + ["=é"] * 2, strict=True))
    result = dc.Pipeline(test="moderated", **options).run(dc.Experiment(volumes, sheet))
    assert_reproduced(result, tmp_path)
    assert dc.verify(result)["status"].tolist() == ["pass"]


def test_a_function_of_the_user_is_said_to_be_unchecked(r):
    result = dc.Pipeline(normalize=lambda volumes: volumes).run(WHOLE)
    row = dc.verify(result).iloc[0]
    assert row["status"] == "skipped"
    assert "cannot check your own function" in row["note"]
    assert reproduction(result) == {}
