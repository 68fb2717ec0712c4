"""Reading the scan of a gel: TIFF, .gel, PNG or JPEG."""

import hashlib
import warnings
from math import ceil
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, TiffImagePlugin

from dige_compare.common.errors import InputError, warn
from dige_compare.experiment.places import Scan
from dige_compare.io import limits

MOST_PIXELS = 80_000_000  # a gel of 24 by 20 cm, scanned at 25 µm
_LONGEST_SIDE = 2100  # pixels that are kept: a figure 7 inches wide at 300 dpi
_CLIPPED = 0.1  # percent of the pixels at each end of the grey scale
_SCREEN_DPI = 96  # programs write this or less where the resolution is unknown
_REDUCIBLE = ("L", "RGB", "F")

# Pillow reads 16 bits with white at zero, as scanners write them, only in the other byte order.
TiffImagePlugin.OPEN_INFO.setdefault((b"MM", 0, (1,), 1, (16,), ()), ("I;16B", "I;16B"))


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} is too large: an image may have {MOST_PIXELS // 10**6} million pixels and "
        f"{limits.BYTES // 2**20:,} MiB. Save a smaller copy, and scale any coordinates in pixels alike."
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


def has_dark_ground(values: NDArray[np.float32]) -> bool:
    """Most of a gel is background, and the spots lie far to one side of it."""
    low, middle, high = np.percentile(values[::2, ::2], (_CLIPPED, 50, 100 - _CLIPPED))
    return bool(middle - low < high - middle)


def _shown(name: str, values: NDArray[np.float32]) -> tuple[NDArray[np.uint8], str]:
    """Grey scans get dark spots on white, over the whole scale. Colours stay as they are."""
    if values.min() == values.max():
        raise InputError(f"{name} is blank: all its pixels are alike. Export the scan again.")
    if values.ndim == 3:
        return values.astype(np.uint8), ""
    low, high = np.percentile(values, (_CLIPPED, 100 - _CLIPPED))
    low, high = (low, high) if low < high else (values.min(), values.max())
    shades = np.clip((values - low) / (high - low), 0, 1)
    shades = 1 - shades if has_dark_ground(values) else shades
    adjusted = "Its greys are stretched linearly over the whole image, with the spots dark."
    return np.rint(255 * shades).astype(np.uint8), adjusted


def _resolution(image: Image.Image) -> tuple[float, float] | None:
    across, down = map(float, image.info.get("dpi", (0, 0)))
    return (across, down) if round(min(across, down), 0) > _SCREEN_DPI else None


def _decoded(path: Path) -> Scan:
    with Image.open(path, formats=("TIFF", "PNG", "JPEG")) as image:
        if image.width * image.height > MOST_PIXELS:  # so far only the header has been read
            raise _too_large(path.name)
        if image.format == "TIFF" and getattr(image, "is_animated", False):
            thumbnail = 33445 in image.tag_v2  # type: ignore[attr-defined]
            if not thumbnail:  # which is all that the second page of a .gel file holds
                warn(f"{path.name} has several pages. The first is used.")
        dpi = _resolution(image)
        ImageOps.exif_transpose(image, in_place=True)
        pixels, adjusted = _shown(path.name, _reduced(image))
        return Scan(path.name, pixels, image.size, dpi, adjusted, np.empty((0, 2)))


def read_scan(path: Path) -> tuple[Scan, dict[str, str]]:
    """Return the scan, as yet without spots, and the file's path and hash."""
    try:
        if path.stat().st_size > limits.BYTES:
            raise _too_large(path.name)
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with file:
        try:
            with warnings.catch_warnings():  # Pillow's are about tags and sizes, which we check
                warnings.filterwarnings("ignore", module=r"PIL\.")
                scan = _decoded(path)
        except InputError:
            raise
        except Image.DecompressionBombError:
            raise _too_large(path.name) from None
        except (OSError, ValueError, SyntaxError, EOFError, TypeError):
            raise InputError(
                f"{path.name} is damaged, or is no TIFF, .gel, PNG or JPEG image. Export the scan "
                "again in one of these formats."
            ) from None
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return scan, {"path": str(path.resolve()), "sha256": digest}
