"""Reading the scan of a gel, and checking that the spots' coordinates belong to it."""

import hashlib
import re
from dataclasses import replace
from math import ceil
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageFilter, ImageOps, TiffImagePlugin, UnidentifiedImageError

from dige_compare.common.arrays import Floats
from dige_compare.common.errors import InputError, listing, notice, warn
from dige_compare.common.spelling import setting
from dige_compare.design.experiment import Experiment
from dige_compare.design.names import fold
from dige_compare.design.places import Places, Scan, places
from dige_compare.design.sheet import file_stem
from dige_compare.io import limits
from dige_compare.io.formats.unread import cannot_read, damage_explained

_MOST_PIXELS = 80_000_000  # a gel of 24 by 20 cm, scanned at 25 µm
_LONGEST_SIDE = 2100  # pixels that are kept: a figure 7 inches wide at 300 dpi
_CLIPPED = 0.1  # percent of the pixels at each end of the grey scale
_SCREEN_DPI = 96  # programs write this or less where the resolution is unknown
_REDUCIBLE = ("L", "RGB", "F")
_GEL_TAG, _SQUARE_ROOTS = 33445, 2  # how a .gel file says what its values are
_ON_ITS_SIDE = (5, 6, 7, 8)  # orientations
_PER_INCH = {"mm": 25.4, "cm": 2.54}
_MOST_OUTSIDE = 0.05  # of the spots; a cropped margin loses a few, and a wrong scale many
_FEWEST_TO_JUDGE = 10
_ON_SPOTS = 0.7  # the least mean rank in darkness; places at random have 0.5, and spots over 0.9
_SURROUNDINGS = 1 / 60  # of the image's longer side

# Pillow reads 16 bits with white at zero, as scanners write them, only in the other byte order.
TiffImagePlugin.OPEN_INFO.setdefault((b"MM", 0, (1,), 1, (16,), ()), ("I;16B", "I;16B"))


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} is too large: an image may have {_MOST_PIXELS // 10**6} million pixels and "
        f"{limits.BYTES // 2**20:,} MiB. Save a smaller copy, and scale any coordinates in pixels alike.",
        code="too-large",
    )


def _reduced(image: Image.Image) -> NDArray[np.float32]:
    """The mean of each square of pixels. Colours that are all grey become one channel."""
    if image.mode.startswith("I"):
        image = Image.fromarray(np.asarray(image, dtype=np.float32))
    elif image.mode not in _REDUCIBLE:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
        image = image.convert("RGB")
    values = np.asarray(image.reduce(ceil(max(image.size) / _LONGEST_SIDE)), dtype=np.float32)
    grey = values.ndim == 3 and (values == values[..., :1]).all()
    return np.nan_to_num(values[..., 0] if grey else values, posinf=0, neginf=0)


def _has_dark_ground(values: NDArray[np.float32]) -> bool:
    """Most of a gel is background, and the spots lie far to one side of it."""
    low, middle, high = np.percentile(values[::2, ::2], (_CLIPPED, 50, 100 - _CLIPPED))
    return bool(middle - low < high - middle)


def _shown(name: str, values: NDArray[np.float32], *, roots: bool) -> tuple[NDArray[np.uint8], str]:
    """Grey scans get dark spots on white, over the whole scale. Colours stay as they are."""
    if values.min() == values.max():
        raise InputError(
            f"{name} is blank: all its pixels are alike. Export the scan again.", code="blank-scan"
        )
    if values.ndim == 3:
        return values.astype(np.uint8), ""
    low, high = np.percentile(values, (_CLIPPED, 100 - _CLIPPED))
    low, high = (low, high) if low < high else (values.min(), values.max())
    shades = np.clip((values - low) / (high - low), 0, 1)
    shades = 1 - shades if _has_dark_ground(values) else shades
    how = "the square roots of the signal, as stored, stretched" if roots else "stretched linearly"
    adjusted = f"Its greys are {how} over the whole image, with the spots dark."
    return np.rint(255 * shades).astype(np.uint8), adjusted


def _decoded(name: str, file: IO[bytes]) -> Scan:
    """From an open file: given a path, Pillow maps it to memory, which scrambles a turned TIFF."""
    with Image.open(file, formats=("TIFF", "PNG", "JPEG")) as image:
        if image.width * image.height > _MOST_PIXELS:  # so far only the header has been read
            raise _too_large(name)
        tags = dict(image.getexif())
        # The second page of a .gel file only holds a thumbnail.
        if image.format == "TIFF" and getattr(image, "is_animated", False) and _GEL_TAG not in tags:
            warn(f"{name} has several pages. The first is used.", code="several-pages")
        across, down = map(float, image.info.get("dpi", (0, 0)))
        if tags.get(ExifTags.Base.Orientation) in _ON_ITS_SIDE:
            across, down = down, across
        dpi = (across, down) if round(min(across, down), 0) > _SCREEN_DPI else None
        ImageOps.exif_transpose(image, in_place=True)
        pixels, adjusted = _shown(name, _reduced(image), roots=tags.get(_GEL_TAG) == _SQUARE_ROOTS)
        return Scan(name, pixels, image.size, dpi, adjusted, np.empty((0, 2)))


def read_scan(path: Path) -> tuple[Scan, dict[str, str]]:
    """Return the scan, as yet without spots, and the file's path and hash."""
    try:
        if path.stat().st_size > limits.BYTES:
            raise _too_large(path.name)
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise cannot_read(path, error) from None
    failure = f"{path.name} is damaged, or is no TIFF, .gel, PNG or JPEG image"
    with damage_explained(failure, "Export the scan again in one of these formats."):
        try:
            with path.open("rb") as file:
                scan = _decoded(path.name, file)
        except UnidentifiedImageError:  # whose message holds the full path
            raise ValueError("it does not begin like one") from None
        except Image.DecompressionBombError:
            raise _too_large(path.name) from None
    return scan, {"path": str(path.resolve()), "sha256": digest}


def _coordinates(scan: Scan, experiment: Experiment) -> tuple[Places, list[str]]:
    """Where the table has coordinates for every image, those of the one that was scanned."""
    where = places(experiment.annotations)
    if where is None or where.by_mass:
        raise InputError(
            f"The spots have no coordinates, so they cannot be drawn on {scan.name}. Export the "
            "table with them, or give a table of spot, x and y with `--annotations`.",
            code="no-coordinates",
        )
    by_image = experiment.source.by_image
    if not all(name in by_image for name in where.columns):
        return where, []
    x, y = (by_image[name] for name in where.columns)
    scanned = [name for name in x if fold(file_stem(name)) == fold(file_stem(scan.of or scan.name))]
    if not scanned:
        warn(
            f"The spots lie differently on each gel, and {scan.of or scan.name!r} names none of them, "
            f"so their median places are drawn. Say which image was scanned, as in "
            f"{setting('gel_image_of', x.columns[0])}.",
            code="median-places",
            fix={"gel_image_of": x.columns[0]},
        )
        return where, []
    where = where._replace(x=x[scanned[0]].to_numpy(), y=y[scanned[0]].to_numpy())
    remark = f"The spots are drawn where they lie on the image {scanned[0]!r}."
    return where, [notice(remark, code="scanned-image")]


def _in_pixels(scan: Scan, where: Places) -> Floats:
    scales = []
    for axis, name in enumerate(where.columns):
        unit = re.search(r"(?<![a-z])(mm|cm)(?![a-z])", fold(name))
        if unit and scan.dpi is None:
            raise InputError(
                f"{name!r} is in {unit[0]}, but {scan.name} does not record its resolution. Use the "
                "scanner's own file, or give x and y in pixels with `--annotations`.",
                code="no-resolution",
            )
        scales.append(scan.dpi[axis] / _PER_INCH[unit[0]] if unit and scan.dpi else 1.0)
    return np.column_stack([where.x, where.y]) * scales


def _inside(scan: Scan, spots: Floats, columns: tuple[str, str], ids: list[str]) -> Floats:
    known = np.isfinite(spots).all(axis=1)
    outside = known & ((spots < 0) | (spots > scan.size)).any(axis=1)
    if outside.sum() > _MOST_OUTSIDE * known.sum():
        (left, top), (right, bottom) = spots[known].min(axis=0), spots[known].max(axis=0)
        raise InputError(
            f"The coordinates do not fit {scan.name}: {outside.sum():,} of {known.sum():,} spots lie "
            f"outside its {scan.size[0]:,} by {scan.size[1]:,} pixels. In pixels, {columns[0]!r} runs "
            f"from {left:,.0f} to {right:,.0f}, and {columns[1]!r} from {top:,.0f} to {bottom:,.0f}. "
            "Give the image on which the spots were detected, not cropped, turned or resized.",
            code="coordinates-do-not-fit",
        )
    if outside.any():
        named = listing(ids[index] for index in np.flatnonzero(outside))
        warn(
            f"{outside.sum()} spot(s) lie outside {scan.name}, and are not drawn on it: {named}.",
            code="spots-outside-scan",
        )
    return np.where(np.expand_dims(known & ~outside, 1), spots, np.nan)


def _darkness(scan: Scan) -> Floats:
    """The rank from 0 to 1 of each pixel, by how much darker it is than its surroundings."""
    grey = Image.fromarray(scan.pixels).convert("L")
    around = grey.filter(ImageFilter.BoxBlur(max(2, _SURROUNDINGS * max(grey.size))))
    depth = np.asarray(around, dtype=np.intp) - np.asarray(grey.filter(ImageFilter.BoxBlur(1)))
    if scan.pixels.ndim == 3 and _has_dark_ground(np.asarray(grey, dtype=np.float32)):
        depth = -depth
    counts = np.bincount(depth.ravel() + 255)
    return ((np.cumsum(counts) - counts / 2) / depth.size)[depth + 255]


def _upright(scan: Scan, spots: Floats) -> tuple[Floats, list[str]]:
    """Some programs count y from the bottom. The image itself shows whether this one did."""
    known = spots[np.isfinite(spots).all(axis=1)]
    if len(known) < _FEWEST_TO_JUDGE:
        return spots, []
    darkness = _darkness(scan)
    shape = np.array(darkness.shape[::-1])
    x, y = np.minimum(known / scan.size * shape, shape - 1).astype(int).T
    as_given, from_bottom = darkness[y, x].mean(), darkness[::-1][y, x].mean()
    by_chance = 0.5 + 4 / np.sqrt(12 * len(known))  # four standard errors of a mean rank
    if from_bottom > max(_ON_SPOTS, by_chance, as_given + 0.1):
        remark = f"y is counted from the bottom of {scan.name}, since the spots then fit it."
        return spots * (1, -1) + (0, scan.size[1]), [notice(remark, code="y-from-bottom")]
    if as_given < _ON_SPOTS:
        (right, bottom) = known.max(axis=0)
        warn(
            f"Many coordinates miss the spots of {scan.name}, so do not cut from this map before "
            f"you have checked it. They reach x = {right:,.0f} and y = {bottom:,.0f} of its "
            f"{scan.size[0]:,} by {scan.size[1]:,} pixels. Give the image on which the spots were "
            "detected. If they are in millimetres, head their columns 'x (mm)' and 'y (mm)'.",
            code="coordinates-miss-spots",
        )
    return spots, []


def fitted(scan: Scan, experiment: Experiment) -> Scan:
    """The scan with the experiment's spots on it."""
    where, remarks = _coordinates(scan, experiment)
    ids = list(experiment.volumes.index)
    spots, more = _upright(scan, _inside(scan, _in_pixels(scan, where), where.columns, ids))
    placed = int(np.isfinite(spots[:, 0]).sum())
    summary = f"{scan.name}: a scan of {scan.size[0]:,} by {scan.size[1]:,} pixels, with {placed:,} spots on it."
    return replace(scan, spots=spots, remarks=(notice(summary, code="scan"), *remarks, *more))
