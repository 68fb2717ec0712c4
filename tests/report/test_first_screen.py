"""The sentences of the first screen, against the numbers."""

import numpy as np
import pytest

import dige_compare as dc
from dige_compare.analysis.power import reach
from dige_compare.analysis.views import Views
from dige_compare.report import headline
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.pages.analysis import analysis_report
from tests.support import from_logs, within_chance


def even_noise(spots, size, seed=0):
    return np.random.default_rng(seed).normal(20, 0.4, (spots, 2 * size))


def share_found(fold, size):
    """Bonferroni calls each changed spot as it would a lone one."""
    logs = even_noise(1000, size, 1)
    logs[:, size:] += np.log2(fold)
    pipeline = dc.Pipeline(normalize="none", adjust="bonferroni")
    return pipeline.run(from_logs(logs, "a" * size + "b" * size)).spots["call"] != "none"


def test_without_calls_the_quoted_changes_are_found_four_times_in_five():
    result = dc.Pipeline().run(from_logs(even_noise(1000, 4), "aaaabbbb"))
    found, said = reach(Views(result)), " ".join(headline.without_calls(Views(result)))
    assert f"{found.fold:.1f}-fold" in said and f"about {found.samples} samples a group" in said
    assert within_chance(share_found(found.fold, 4), 0.8)
    assert share_found(found.smaller, found.samples - 1).mean() < 0.8 + 0.04
    assert share_found(found.smaller, found.samples).mean() > 0.8 - 0.04


@pytest.mark.parametrize("options", [{"test": "mann-whitney"}, {"min_fold": 1.5}])
def test_a_pipeline_without_standard_errors_says_whose_figure_it_quotes(options):
    result = dc.Pipeline(**options).run(from_logs(even_noise(200, 4), "aaaabbbb"))
    assert "With the standard test" in headline.in_the_terminal(result)


def test_the_classifier_counts_its_samples_on_rice(data, undrawn):
    result = dc.analyze(data / "rice/pdquest_roots.xlsx", data / "rice/samples.csv")
    predicted = dc.classify(result).predictions
    correct = (predicted["group"] == predicted["predicted"]).sum()
    assert f"{correct} of 13 samples correct" in analysis_report(result, Canvas())["report.html"]


def test_scallop_warns_once_that_under_half_of_its_spots_are_stable(data):
    files = data / "scallop/volumes.csv", data / "scallop/samples.csv"
    result = dc.analyze(*files, formula="~ Temperature * Oxygen")
    (warning,) = (text for text in result.warnings if "majority" in text)
    support = result.matching.support[result.normalized.notna().all(axis=1)]
    assert f"only {np.mean(support >= 0.5):.0%} of the spots without gaps" in warning


@pytest.mark.parametrize("groups", [3, 9, 20])
def test_many_groups_of_pure_noise_get_no_such_warning(groups):
    sheet = [f"g{number}" for number in range(groups) for _ in range(3)]
    logs = np.random.default_rng(0).normal(20, 0.4, (300, 3 * groups))
    experiment = from_logs(logs, sheet, contrast="g1 - g0")
    assert not [text for text in dc.analyze(experiment).warnings if "majority" in text]


@pytest.mark.parametrize("adjust", ["bonferroni", "holm", "hochberg", "hommel", "bh", "storey"])
def test_the_promise_is_of_the_error_rate_that_the_correction_bounds(adjust):
    result = dc.Pipeline(adjust=adjust).run(from_logs(even_noise(60, 3), "aaabbb"))
    (promise,) = headline.trust(Views(result))
    assert ("of the calls" if adjust in ("bh", "storey") else "even one false call") in promise


def visited(change, visits, **options):
    """Ten spots change in the treated at the last visit."""
    subject, visit = np.divmod(np.arange(10 * visits), visits)
    logs = even_noise(200, 5 * visits)
    logs[:10] += change * (subject >= 5) * (visit == visits - 1)
    sheet = {
        "group": np.where(subject < 5, "control", "treated"),
        "subject": subject,
        "day": 7 * visit,
    }
    return dc.Pipeline().run(from_logs(logs, sheet, **options))


def test_advice_on_the_size_of_a_time_course_counts_its_visits():
    said = headline.in_the_terminal(visited(0, 3))
    assert "with as many in each subject as now" in said and "plan power" not in said


def test_the_pick_list_quotes_a_change_at_one_visit_whole_or_says_that_it_does_not():
    picks = visited(3, 2).pick_list[:10]
    assert set(picks["comparison"]) == {"group:day"}
    assert np.log2(picks["fold_change"]).mean() == pytest.approx(3, abs=0.4)
    assert visited(3, 3).pick_list["note"][:10].str.contains("only an average").all()
    picks = visited(3, 3, formula="~ group * day", contrast="treated - control | 0").pick_list
    assert len(picks) >= 10 and "none" not in set(picks["call"])


def test_no_call_is_to_be_relied_on_if_a_batch_is_the_group():
    logs = even_noise(300, 5)
    logs[:, 5:] += np.random.default_rng(1).normal(0, 2, (300, 1))
    for batch, advised in ("xyxyxyxyxy", True), ("xxxxxyyyyy", False):
        experiment = from_logs(logs, {"group": list("aaaaabbbbb"), "batch": list(batch)})
        assert ("Rely on" in headline.in_the_terminal(dc.Pipeline().run(experiment))) == advised
