"""Identifications, coordinates and DataFrames, and the pick list that they go into."""

import io
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.io.write import to_csv
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.figures.plots import FIGURES
from dige_compare.report.scene import Scene
from dige_compare.report.workbook import workbook
from tests.support import ROOT, assert_close, from_logs, noise, refused

IMAGES = [f"{group}_{number}" for group in ("control", "treated") for number in (1, 2, 3, 4)]


@pytest.fixture(scope="module")
def values():
    """Spots 1 to 6 are raised, and spot 7 is never seen in the control."""
    logs = noise(60, 8)
    logs[:6, 4:] += 4
    logs[6, :4] = np.nan
    return pd.DataFrame(2**logs, [f"SSP {number:04}" for number in range(1, 61)], IMAGES)


def joined(values, tmp_path, text):
    (tmp_path / "ids.csv").write_text(text, encoding="utf-8")
    return dc.read(values, annotations=tmp_path / "ids.csv")


def test_several_files_are_joined_and_a_repeat_keeps_them_all(values, tmp_path, cli):
    values.to_csv("t.csv")
    files = {"a.csv": "spot,gene\n1,ACT\n", "b.csv": "spot,gene,pI\n2,ENO,5\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    cli("analyze", "t.csv", "--annotations", "a.csv", "--annotations", "b.csv", "--no-report")
    again = "analyze", "--from", "dige-results/run.json", "--no-report", "--out", "again"
    cli(*again)
    spots = pd.read_csv("again/spots.csv")
    assert (spots["gene"].dropna().tolist(), spots["pI"][1]) == (["ACT", "ENO"], 5)
    assert "'a.csv' are dropped" in cli(*again, "--annotations", "b.csv").err


def test_a_data_frame_is_read_as_its_file_is(values, tmp_path):
    table = values.rename_axis("spot").assign(Gene="ACT")
    table.to_csv(tmp_path / "table.csv")
    expected = dc.read(tmp_path / "table.csv")
    for frame in table, table.rename_axis(None), table.reset_index(), table.convert_dtypes():
        found = dc.read(frame)
        pd.testing.assert_frame_equal(found.volumes, expected.volumes, check_exact=True)
        pd.testing.assert_frame_equal(found.annotations, expected.annotations)
        pd.testing.assert_frame_equal(found.samples, expected.samples)
    long = values.rename_axis(index="spot", columns="sample").stack().rename("volume").reset_index()
    assert_close(dc.read(long).volumes[IMAGES], values)


def test_rows_are_joined_by_id_and_the_strangers_are_named(values, tmp_path):
    text = "Identifications of May\nNo.;Spot;Protein;Score\n1;2;Actin;90\n2;0002;Enolase;41\n"
    found = joined(
        values, tmp_path, text + "3;ssp 0005;Actin;77\n4;999;Keratin;12\n5;;Tubulin;30\n"
    )
    about = found.annotations[["Protein", "Score"]]
    assert about[about["Protein"] != ""].T.to_dict("list") == {
        "SSP 0002": ["Actin; Enolase", "90; 41"],
        "SSP 0005": ["Actin", "77"],
    }
    said = " ".join(found.warnings)
    assert (
        "1 id(s) match no spot" in said and "'999'" in said and "line 7: 1 row(s) have no" in said
    )


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("spot,protein\nP1,Actin\n", "no-annotation-matches", "No id in ids.csv matches"),
        (
            "No.,Accession,protein\n1,P1,Actin\n2,P2,Enolase\n",
            "no-annotation-matches",
            "No id in ids.csv matches",
        ),
        ("1,Actin\n2,Enolase\n", "no-header", "has no header"),
        ("spot\n1\n2\n", "bad-annotations", "no table of annotations"),
    ],
)
def test_a_table_that_cannot_be_joined_is_refused(values, tmp_path, text, code, words):
    with refused(code) as caught:
        joined(values, tmp_path, text)
    caught.match(words)


def test_a_pick_list_comes_back_with_its_proteins_and_without_its_results(values, tmp_path):
    table = values.assign(x=np.arange(60) + 0.5, y=np.arange(60) * 2)
    picks = dc.analyze(table).pick_list
    found = joined(table, tmp_path, to_csv(picks.assign(Protein="Actin")))
    assert list(found.annotations) == ["Protein", "x", "y"]
    assert set(found.annotations.query("Protein != ''").index) == set(picks["spot"])
    moved = joined(table, tmp_path, "spot,x\n1,7\n2,9\n").annotations
    assert (moved["x"].iloc[0], moved["input_x"].iloc[0]) == ("7", "0.5")


def test_the_pick_list_has_the_called_and_on_off_spots_and_where_each_is_strongest(values):
    table = values.assign(Note="a", pI=np.linspace(4, 9, 60), MW=np.arange(60))
    result = dc.analyze(table, test="moderated")  # which leaves the on/off spot untested
    picks, spots = result.pick_list.set_index("spot"), result.spots.set_index("spot")
    called = spots.query("call != 'none'").sort_values("p_adjusted", kind="stable")
    assert list(picks.index) == [*called.index, "SSP 0007"] and len(called) >= 6
    assert list(picks.columns[:3]) == ["pI", "MW", "reason"]
    assert picks.loc["SSP 0007", ["reason", "present_in"]].tolist() == ["on/off", "treated"]
    assert_close(picks["fold_change"], spots["fold_change"][picks.index])
    assert_close(picks["abundance"], values.mean(axis=1)[picks.index])
    assert picks["strongest_image"].equals(result.normalized.idxmax(axis=1)[picks.index])


def test_with_a_model_it_quotes_the_best_contrast_and_leaves_out_a_batch():
    logs = noise(80, 12)
    logs[0, 4:8] += 5
    logs[1, ::2] += 5
    sheet = {"group": np.repeat(list("abc"), 4), "batch": list("xy") * 6}
    result = dc.analyze(from_logs(logs, sheet, formula="~ group + batch"))
    assert "s1" in set(result.spots.query("term == 'batch' and call != 'none'")["spot"])
    picks = result.pick_list.set_index("spot")
    best = (
        result.contrasts.query("spot == 's0' and term == 'group'").nsmallest(1, "p_value").iloc[0]
    )
    assert "s1" not in picks.index
    assert picks.loc["s0", "comparison"] == f"{best['treatment']} over {best['control']}"
    assert picks.loc["s0", "fold_change"] == best["fold_change"]
    assert picks.loc["s0", "called_in"] == "group; b over a; c over b"


def test_decyders_volumes_give_the_abundance_of_its_ratios():
    path = ROOT / "docs/examples/decyder.csv"
    volumes = pd.read_csv(path, header=2, index_col=0).filter(like="Volume").rename(index=str)
    picks = dc.analyze(path, control="healthy").pick_list
    assert len(picks) > 5
    assert_close(picks["abundance"], volumes.mean(axis=1)[picks["spot"]])


def test_pdquests_coordinates_are_read_for_every_gel(data):
    path = data / "rice/pdquest_roots.xlsx"
    rows = pd.read_excel(path).set_index(["SSP", "Gel Name"])
    picks = dc.analyze(path, path.with_name("samples.csv")).pick_list
    medians = rows["Center X (mm)"].groupby("SSP").median()
    assert_close(picks["Center X (mm)"].astype(float), medians[picks["spot"]], 1e-5)
    strongest = rows.loc[list(zip(picks["spot"], picks["strongest_image"], strict=True))]
    assert_close(
        picks[["strongest_x", "strongest_y"]], strongest[["Center X (mm)", "Center Y (mm)"]]
    )


def test_annotations_stay_text_in_the_tables_the_workbook_and_the_figures(values, tmp_path):
    texts = ["=1+1", "<script>x</script>", "$\\frac{$"]
    rows = "".join(f"{number},{text}\n" for number, text in enumerate(texts, 1))
    result = dc.analyze(joined(values, tmp_path, f"spot,=name\n{rows}"))
    for table in result.spots, result.pick_list:
        assert {"'=1+1", *texts[1:]} <= set(pd.read_csv(io.StringIO(to_csv(table)))["'=name"])
    book = openpyxl.load_workbook(io.BytesIO(workbook(result)))
    for name in "Called spots", "Pick list", "All spots", "Normalized values":
        assert set(texts) <= {x.value for row in book[name] for x in row if x.data_type == "s"}
    scene = Scene(result, spot=values.index[:3], label="=name")
    for name in "volcano", "heat-map", "intervals":
        svg = ElementTree.fromstring(Canvas().plot(name, FIGURES[name](scene)).file)
        assert set(texts) <= {x.text for x in svg.findall(".//{*}text")}


def test_a_dataframe_is_joined_like_a_file_but_its_header_is_known(values):
    frame = pd.DataFrame({"name": ["1", "2", ""], "note": ["id", None, "lost"], "x": [1.0, 2.5, 3]})
    with pytest.warns(dc.AnalysisWarning, match="row 3: 1 row"):
        annotations = dc.read(values, annotations=frame).annotations
    assert annotations.head(3).to_dict("list") == {"note": ["id", "", ""], "x": ["1", "2.5", ""]}
    with refused("empty-table"):
        dc.read(values, annotations=frame.head(0))
