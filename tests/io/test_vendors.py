"""Vendor layouts with made-up numbers, and every real file against an independent reading."""

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from tests.support import assert_close, refused

DECYDER = """\
BVAExport,Image,G1 Cy3.gel,,G1 Cy5.gel,,G2 Cy3.gel,,G2 Cy5.gel,
,Group,sick,,well,,well,,sick,
Master No.,ProteinID,Std Abund.,Volume,Std Abund.,Volume,Std Abund.,Volume,Std Abund.,Volume
4,actin,-2,100,2,400,1.25,500,-4,600
9,,1,200,-1.25,300,,,,
"""
PDQUEST = "SSP,Gel Name,Size X (mm),Peak Val,Quantity,Quality\n" + "".join(
    f"SSP {spot},{gel},{'0,0.0' if (spot, gel) == (2, 'b_1') else '1.5,90'},{spot * 100 + i},0\n"
    for spot in (1, 2)
    for i, gel in enumerate(["a_1", "a_2", "b_1", "b_2"])
)


def test_decyders_signed_ratios_groups_dyes_and_gels(tmp_path):
    (tmp_path / "bva.csv").write_text(DECYDER)
    experiment = dc.read(tmp_path / "bva.csv")
    assert_close(experiment.volumes, [[0.5, 2, 1.25, 0.25], [1, 0.8, np.nan, np.nan]])
    assert experiment.samples.iloc[3].to_dict() == {"group": "sick", "dye": "Cy5", "gel": "G2"}
    assert "block= can choose 'Volume'" in str(experiment)
    assert dc.read(tmp_path / "bva.csv", block="raw").volumes.iloc[0].tolist() == [
        100,
        400,
        500,
        600,
    ]


def test_pdquests_filled_in_quantity_is_missing_but_quality_0_is_not(tmp_path):
    (tmp_path / "export.csv").write_text(PDQUEST)
    assert_close(
        dc.read(tmp_path / "export.csv").volumes, [[100, 101, 102, 103], [200, 201, np.nan, 203]]
    )


def pecten(folder):
    return pd.read_csv(folder / "pecten/volumes.csv", index_col=0)


def pig_serum(folder):
    signed = pd.read_csv(folder / "pig_serum/decyder_bva.csv", skiprows=3, header=None).iloc[
        :, 2::2
    ]
    return signed.where(signed > 0, -1 / signed)


def ups1(folder):
    table = pd.read_csv(folder / "ups1/proteinGroups.txt.gz", sep="\t")
    flags = table[["Reverse", "Potential contaminant", "Only identified by site"]]
    return table[flags.isna().all(axis=1)].filter(like="LFQ intensity").replace(0, np.nan)


def rice(folder):
    table = pd.read_excel(folder / "rice/pdquest_roots.xlsx", engine="openpyxl")
    return table.pivot(index="SSP", columns="Gel Name", values="Quantity")


def samespots(folder):
    return pd.read_csv(folder / "samespots/measurements.csv", sep=";", decimal=",", skiprows=2)


REAL = {
    "pecten": ("pecten/volumes.csv", "pecten/samples.csv", {}, pecten),
    "pecten in R": ("pecten/pecten.RData", "pecten/pecten.fac.RData", {}, pecten),
    "pig_serum": (
        "pig_serum/decyder_bva.csv",
        "pig_serum/samples.csv",
        {"subject": "pig"},
        pig_serum,
    ),
    "scallop": (
        "scallop/volumes.csv",
        "scallop/samples.csv",
        {"formula": "~ Oxygen * Temperature"},
        lambda x: pd.read_csv(x / "scallop/volumes.csv", sep=";", index_col=0).replace(0, np.nan),
    ),
    "rice": ("rice/pdquest_roots.xlsx", "rice/samples.csv", {}, rice),
    "samespots": ("samespots/measurements.csv", None, {}, lambda x: samespots(x).iloc[:, 3:7]),
    "samespots raw": (
        "samespots/measurements.csv",
        None,
        {"block": "Volume"},
        lambda x: samespots(x).iloc[:, 7:11],
    ),
    "prostate": (
        "prostate/prostate.txt",
        None,
        {"scale": "log2"},
        lambda x: 2 ** pd.read_csv(x / "prostate/prostate.txt", sep="\t").iloc[:, 2:],
    ),
    "ups1": ("ups1/proteinGroups.txt.gz", "ups1/samples.csv", {"group": "ups1_amol"}, ups1),
    "vac18": (
        "vac18/expression.csv",
        "vac18/samples.csv",
        {"scale": "log2"},
        lambda x: 2 ** pd.read_csv(x / "vac18/expression.csv", index_col=0),
    ),
}


@pytest.mark.parametrize("name", REAL)
def test_every_real_experiment_is_read_right_and_analysed_as_it_stands(
    data, cli, tmp_path, monkeypatch, name
):
    # The later contrasts' rows are like the first, and would take longer than all else.
    monkeypatch.setattr("dige_compare.report.workbook.MOST_ROWS", 3000)
    table, sheet, options, independent = REAL[name]
    assert_close(
        dc.read(data / table, sheet and data / sheet, **options).volumes,
        independent(data),
        1e-12,
        0,
    )
    flags = [word for key, value in options.items() for word in (f"--{key}", value)]
    flags += ["--samples", data / sheet] if sheet else []
    second_form = name in ("pecten in R", "samespots raw")  # the first form draws the report
    cli("analyze", data / table, *flags, *["--no-report"] * second_form, "--out", "out")
    assert pd.read_csv(tmp_path / "out/spots.csv")["p_value"].notna().mean() > 0.7
    if not second_form:
        assert "Quality of the gels" in (tmp_path / "out/report.html").read_text()


def test_a_gel_listed_twice_is_named(data):
    with refused("repeated-image") as caught:
        dc.read(data / "pig_serum/decyder_bva_repeated_gel.csv", data / "pig_serum/samples.csv")
    caught.match("Gel_2_Run_2_Pig_4810_45047")


def test_rows_flagged_by_maxquant_keep_their_place_with_a_note(data):
    table = pd.read_csv(data / "ups1/proteinGroups.txt.gz", sep="\t")
    experiment = dc.read(
        data / "ups1/proteinGroups.txt.gz", control="2500amol", treatment="25000amol"
    )
    spots = dc.Pipeline().run(experiment).spots
    assert spots["spot"].tolist() == table["Majority protein IDs"].tolist()
    reverse = spots[table["Reverse"] == "+"]
    assert reverse["note"].str.contains("reverse").all()
    assert reverse["p_value"].isna().all()


def test_a_sheet_of_groups_alone_keeps_the_exports_pairs(tmp_path):
    (tmp_path / "bva.csv").write_text(DECYDER)
    sheet = dc.read(tmp_path / "bva.csv").samples[["group"]]
    assert "2 pairs" in str(dc.read(tmp_path / "bva.csv", sheet))
