"""Putting the spots on a scan, and checking that their coordinates belong to it."""

import re
from dataclasses import replace

import numpy as np
from PIL import Image, ImageFilter

from dige_compare.common.arrays import Floats
from dige_compare.common.errors import InputError, listing, warn
from dige_compare.common.spelling import setting
from dige_compare.experiment.experiment import Experiment
from dige_compare.experiment.names import fold
from dige_compare.experiment.places import Places, Scan, places
from dige_compare.experiment.spelling import file_stem
from dige_compare.io.additions.scan import has_dark_ground

_PER_INCH = {"mm": 25.4, "cm": 2.54}
_MOST_OUTSIDE = 0.05  # of the spots; a cropped margin loses a few, and a wrong scale many
_FEWEST_TO_JUDGE = 10
_ON_SPOTS = 0.7  # the least mean rank in darkness; places at random have 0.5, and spots over 0.9
_SURROUNDINGS = 1 / 60  # of the image's longer side


def _coordinates(scan: Scan, experiment: Experiment) -> tuple[Places, list[str]]:
    """Where the table has coordinates for every image, those of the one that was scanned."""
    found = places(experiment.annotations)
    if found is None or found.by_mass:
        raise InputError(
            f"The spots have no coordinates, so they cannot be drawn on {scan.name}. Export the "
            "table with them, or give a table of spot, x and y with `--annotations`."
        )
    by_image = experiment.source.by_image
    if not all(name in by_image for name in found.columns):
        return found, []
    x, y = (by_image[name] for name in found.columns)
    own = [name for name in x if fold(file_stem(name)) == fold(file_stem(scan.of or scan.name))]
    if not own:
        warn(
            f"The spots lie differently on each gel, and {scan.of or scan.name!r} names none of them, "
            f"so their median places are drawn. Say which image was scanned, as in "
            f"{setting('gel_image_of', x.columns[0])}."
        )
        return found, []
    found = found._replace(x=x[own[0]].to_numpy(), y=y[own[0]].to_numpy())
    return found, [f"The spots are drawn where they lie on the image {own[0]!r}."]


def _in_pixels(scan: Scan, found: Places) -> Floats:
    scales = []
    for axis, name in enumerate(found.columns):
        unit = re.search(r"(?<![a-z])(mm|cm)(?![a-z])", fold(name))
        if unit and scan.dpi is None:
            raise InputError(
                f"{name!r} is in {unit[0]}, but {scan.name} does not record its resolution. Use the "
                "scanner's own file, or give x and y in pixels with `--annotations`."
            )
        scales.append(scan.dpi[axis] / _PER_INCH[unit[0]] if unit and scan.dpi else 1.0)
    return np.column_stack([found.x, found.y]) * scales


def _inside(scan: Scan, spots: Floats, columns: tuple[str, str], ids: list[str]) -> Floats:
    known = np.isfinite(spots).all(axis=1)
    outside = known & ((spots < 0) | (spots > scan.size)).any(axis=1)
    if outside.sum() > _MOST_OUTSIDE * known.sum():
        (left, top), (right, bottom) = spots[known].min(axis=0), spots[known].max(axis=0)
        raise InputError(
            f"The coordinates do not fit {scan.name}: {outside.sum():,} of {known.sum():,} spots lie "
            f"outside its {scan.size[0]:,} by {scan.size[1]:,} pixels. In pixels, {columns[0]!r} runs "
            f"from {left:,.0f} to {right:,.0f}, and {columns[1]!r} from {top:,.0f} to {bottom:,.0f}. "
            "Give the image on which the spots were detected, not cropped, turned or resized."
        )
    if outside.any():
        named = listing(ids[index] for index in np.flatnonzero(outside))
        warn(f"{outside.sum()} spot(s) lie outside {scan.name}, and are not drawn on it: {named}.")
    return np.where(np.expand_dims(known & ~outside, 1), spots, np.nan)


def _darkness(scan: Scan) -> Floats:
    """The rank from 0 to 1 of each pixel, by how much darker it is than its surroundings."""
    grey = Image.fromarray(scan.pixels).convert("L")
    around = grey.filter(ImageFilter.BoxBlur(max(2, _SURROUNDINGS * max(grey.size))))
    depth = np.asarray(around, dtype=np.intp) - np.asarray(grey.filter(ImageFilter.BoxBlur(1)))
    if scan.pixels.ndim == 3 and has_dark_ground(np.asarray(grey, dtype=np.float32)):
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
        return spots * (1, -1) + (0, scan.size[1]), [remark]
    if as_given < _ON_SPOTS:
        (right, bottom) = known.max(axis=0)
        warn(
            f"Many coordinates miss the spots of {scan.name}, so do not cut from this map before "
            f"you have checked it. They reach x = {right:,.0f} and y = {bottom:,.0f} of its "
            f"{scan.size[0]:,} by {scan.size[1]:,} pixels. Give the image on which the spots were "
            "detected. If they are in millimetres, head their columns 'x (mm)' and 'y (mm)'."
        )
    return spots, []


def fitted(scan: Scan, experiment: Experiment) -> Scan:
    """The scan with the experiment's spots on it."""
    found, remarks = _coordinates(scan, experiment)
    ids = list(experiment.volumes.index)
    spots, more = _upright(scan, _inside(scan, _in_pixels(scan, found), found.columns, ids))
    placed = int(np.isfinite(spots[:, 0]).sum())
    summary = f"{scan.name}: a scan of {scan.size[0]:,} by {scan.size[1]:,} pixels, with {placed:,} spots on it."
    return replace(scan, spots=spots, remarks=(summary, *remarks, *more))
