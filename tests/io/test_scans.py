"""The scan of a gel: its formats, and whether the coordinates fit it."""

import struct
import zlib

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import dige_compare as dc
from tests.support import assert_close, made_up_scan, noise, refused

IMAGES = [f"{group}_{number}" for group in ("control", "treated") for number in (1, 2, 3)]
VALUES = pd.DataFrame(2 ** noise(60, 6), [f"s{number}" for number in range(60)], IMAGES)


def read(path, places, columns=("x", "y"), **options):
    about = pd.DataFrame(places, VALUES.index, list(columns))
    return dc.read(VALUES, control="control", annotations=about, gel_image=path, **options)


def white_is_zero(path):
    """Relabel a big-endian TIFF as scanners label theirs."""
    black, white = (struct.pack(">HHIH", 262, 3, 1, value) for value in (1, 0))
    assert black in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(black, white))


@pytest.mark.parametrize(
    ("name", "dtype", "options"),
    [
        ("a.tif", "uint8", {}),
        ("a.tif", "uint16", {"compression": "tiff_lzw"}),
        ("a.gel", ">u2", {"format": "TIFF"}),
        ("a.png", "uint16", {}),
        ("a.jpg", "uint8", {}),
    ],
)
def test_each_format_gives_dark_spots_at_their_coordinates(tmp_path, name, dtype, options):
    places = made_up_scan(tmp_path / name, 60, dtype=dtype, **options)
    if name.endswith(".gel"):
        white_is_zero(tmp_path / name)
    found = read(tmp_path / name, places)
    scan = found.source.scan
    assert not found.warnings and np.array_equal(scan.spots, places)
    assert scan.pixels[places[:, 1], places[:, 0]].max() < 150 and np.median(scan.pixels) > 230


@pytest.mark.parametrize(("orientation", "turns"), [(6, 1), (8, -1)])
def test_a_tiff_that_is_stored_on_its_side_is_turned_upright(tmp_path, orientation, turns):
    places = made_up_scan(tmp_path / "a.tif", 60)
    stored = np.rot90(np.asarray(Image.open(tmp_path / "a.tif")), turns)
    Image.fromarray(stored).save(tmp_path / "b.tif", tiffinfo={274: orientation}, dpi=(100, 200))
    upright, turned = (read(tmp_path / x, places).source.scan for x in ("a.tif", "b.tif"))
    assert np.array_equal(turned.pixels, upright.pixels) and turned.dpi == (200, 100)


@pytest.mark.parametrize(("kind", "word"), [(2, "square roots"), (128, "linearly")])
def test_the_caption_says_what_a_gel_file_stores(tmp_path, kind, word):
    places = made_up_scan(tmp_path / "a.gel", 60, format="TIFF", tiffinfo={33445: kind})
    assert word in read(tmp_path / "a.gel", places).source.scan.adjusted


def test_a_stained_gel_keeps_its_colours_and_a_large_one_its_coordinates(tmp_path):
    places = made_up_scan(tmp_path / "a.png", 60, dtype="uint8")
    light = 255 - np.asarray(Image.open(tmp_path / "a.png").resize((2400, 1800)))
    Image.fromarray(np.dstack([light, light, 0 * light + 250])).save(tmp_path / "a.tif")
    found = read(tmp_path / "a.tif", 4 * places)
    assert not found.warnings and found.source.scan.pixels.shape == (900, 1200, 3)
    axes = dc.analyze(found).plot("gel-map", spot="s5").axes[0]
    assert list(axes.images[0].get_extent()) == [0, 2400, 1800, 0]
    assert_close(axes.texts[0].xy, 4 * places[5])


def test_millimetres_take_the_resolution_and_y_may_count_from_the_bottom(tmp_path):
    places = made_up_scan(tmp_path / "a.tif", 60, dpi=(254, 254))
    found = read(tmp_path / "a.tif", (places * (1, -1) + (0, 450)) / 10, ("X (mm)", "Y (mm)"))
    assert_close(found.source.scan.spots, places)
    assert "counted from the bottom" in repr(found)
    made_up_scan(tmp_path / "a.png", 60)
    with refused("no-resolution"):
        read(tmp_path / "a.png", places / 10, ("X (mm)", "Y (mm)"))


def test_a_long_table_gives_each_gel_its_own_coordinates(cli, tmp_path):
    places = made_up_scan(tmp_path / "treated_2.tif", 60)
    long = VALUES.rename_axis(index="spot", columns="sample").stack().rename("volume").reset_index()
    long[["x", "y"]] = (
        np.repeat(places, 6, axis=0) + 14 * (long[["sample"]] != "treated_2").to_numpy()
    )
    assert_close(dc.read(long, gel_image=tmp_path / "treated_2.tif").source.scan.spots, places)
    (tmp_path / "treated_2.tif").rename(tmp_path / "scan.tif")
    long.to_csv("long.csv", index=False)
    start = "analyze", "long.csv", "--gel-image", "scan.tif", "--no-report"
    assert "--gel-image-of control_1" in cli(*start).err
    cli(*start, "--gel-image-of", "treated_2")
    again = cli("analyze", "--from", "dige-results/run.json", "--no-report", "--out", "again")
    assert "where they lie on the image 'treated_2'" in again.out


def test_coordinates_that_do_not_fit_get_a_message(tmp_path):
    places = made_up_scan(path := tmp_path / "a.tif", 60)
    with refused("coordinates-do-not-fit") as caught:
        read(path, 2 * places)
    caught.match(r"do not fit a.tif: \d+ of 60 spots lie outside its 600 by 450")
    assert "Many coordinates miss" in read(path, places / 2).warnings[0]
    assert "1 spot(s) lie outside" in read(path, np.vstack([(700, 5), places[1:]])).warnings[0]
    with refused("no-coordinates"):
        read(path, places, ("pI", "MW"))


@pytest.mark.parametrize("side", [9_000, 60_000])
def test_an_oversized_image_is_refused_from_its_header(tmp_path, side):
    places = made_up_scan(path := tmp_path / "a.png", 60)
    header = b"IHDR" + struct.pack(">II", side, side) + path.read_bytes()[24:29]
    path.write_bytes(
        path.read_bytes()[:12]
        + header
        + struct.pack(">I", zlib.crc32(header))
        + path.read_bytes()[33:99]
    )
    with refused("too-large"):
        read(path, places)


def test_a_file_that_is_no_whole_image_is_refused(tmp_path):
    places = made_up_scan(path := tmp_path / "a.tif", 60)
    for content in path.read_bytes()[:5000], b"spot,x,y", b"":
        path.write_bytes(content)
        with refused("damaged-file"):
            read(path, places)
