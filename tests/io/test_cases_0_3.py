"""The reported faults of version 0.3. Each is run by the command in its case.txt."""

import shutil

import numpy as np
import pytest

import dige_compare as dc
from tests.io.test_cases_0_2 import Case

# The twin's arguments, and what the run must say.
LIKE_A_TWIN = {
    "bioreplicate-own-labels": ("table.csv --samples clean-samples.csv", "replicates of 6"),
    "gaps-filled-half-minimum": ("", "248 cells (15.5%) hold one value"),
    "maxquant-long-cell": ("", ""),
    "maxquant-tmt-totals": ("proteinGroups.txt --samples samples.csv --ignore *", "on 12 images"),
    "names-bio-tech": ("table.csv --samples clean-samples.csv", "replicates of 6"),
    "r-rownames-shift": ("", ""),
    "transposed-labels-last": ("", ""),
}
REFUSED = {
    "controls-all-ones": "noise",
    "numbered-names-forgotten-image": "control_2.raw.PG.Quantity', which the sample sheet does not",
    "sheet-infinite-covariate": "'weight'",
}


@pytest.fixture
def case(data, cli, tmp_path):
    def copied(name):
        shutil.copytree(data.parent / "cases/0.3" / name, tmp_path, dirs_exist_ok=True)
        return Case(cli)

    return copied


@pytest.mark.parametrize("name", LIKE_A_TWIN)
def test_a_case_gives_the_numbers_of_its_tidy_twin(case, name):
    twin, words = LIKE_A_TWIN[name]
    assert words in case(name).assert_like(*twin.split())


@pytest.mark.parametrize("name", REFUSED)
def test_a_case_is_refused_with_its_cause(case, name):
    assert REFUSED[name] in case(name).refusal()


def test_a_pool_among_patients_is_no_lack_of_individuals(case):
    assert "too few individuals" not in case("pool-as-patient").run()


def test_coordinates_with_thousands_marks_are_on_the_map(case):
    case("annotations-thousands")
    marked, clean = (
        dc.read("table.csv", annotations=x, gel_image="gel.png").source.scan.spots
        for x in ("annotations.csv", "clean-annotations.csv")
    )
    assert np.nanmax(clean) > 1000 and np.array_equal(marked, clean, equal_nan=True)


def test_a_batch_that_explains_less_than_the_groups_is_allowed_for(case):
    case("batch-below-groups")
    experiment = dc.read("table.csv", "samples.csv")
    result = dc.Pipeline().run(experiment)
    known = dc.Pipeline(test="moderated").run(experiment.with_options(formula="~ group + batch"))
    ours, theirs = (
        x.query("call != 'none'").index for x in (result.by_spot(), known.by_spot("group"))
    )
    assert result.allowances[0].code == "allowed-batch"
    assert ours.isin(theirs).all() and len(ours) >= 0.95 * len(theirs)
