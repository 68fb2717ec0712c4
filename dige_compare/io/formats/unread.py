"""Files that are not read: damaged ones, and whole ones in other formats, which are named."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dige_compare.common.errors import InputError

_HEAD = 4096  # bytes
_EXPORT = "Export the table as CSV or .xlsx."
_QUANTIFY = "Export the table of spots or proteins from the program that quantified them."
_XML = rb"\s*<\?xml\s"
_FORMATS = (
    (
        rb"(?:COM\t.*+|\s)*+MTD\t",
        "an mzTab file",
        "Export the proteins' abundances as CSV, with a column for each run.",
    ),
    (rb"(?s)%b.*<(indexedmzML|mzML|mzXML)\b" % _XML, "a file of spectra", _QUANTIFY),
    (rb"(?s)%b.*<MzIdentML\b" % _XML, "an mzIdentML file", _QUANTIFY),
    (rb"(?i)\s*<(!doctype html|html|table)\b", "a web page", _EXPORT),
    (_XML, "an XML file", _EXPORT),
    (rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:', "a JSON file", _EXPORT),
    (rb"PAR1\x15", "a Parquet file", _EXPORT),
    (rb"ARROW1\0", "an Arrow or Feather file", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _EXPORT),
    (rb"\$FL[23]@", "an SPSS file", _EXPORT),
    (rb"<stata_dta>", "a Stata file", _EXPORT),
    (rb"\x93NUMPY|\x80[\x04\x05]\x95", "a saved Python object", _EXPORT),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"II\*\0|MM\0\*|\x89PNG|\xff\xd8\xff", "a picture", _QUANTIFY),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", "Save it plain, or with gzip."),
    (rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]{2}", "an archive of files", "Unpack it first."),
)


def cannot_read(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot read {path}: {error.strerror}. Check the path.", code="cannot-read")


def not_read(name: str, what: str, remedy: str) -> InputError:
    return InputError(
        f"{name} is {what}, not a table in a format that is read. {remedy}", code="other-format"
    )


def refuse_other_formats(name: str, data: bytes) -> None:
    head = data[:_HEAD].removeprefix(b"\xef\xbb\xbf")
    for pattern, what, remedy in _FORMATS:
        if re.match(pattern, head):
            raise not_read(name, what, remedy)


@contextmanager
def damage_explained(failure: str, remedy: str) -> Iterator[None]:
    """Around the parser of a format, in which damage surfaces as almost any kind of error."""
    try:
        # Its warnings are about what we do not use, or about R's NA, which is a signalling NaN.
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error.__cause__ or error) or type(error).__name__
        raise InputError(f"{failure} ({cause}). {remedy}", code="damaged-file") from None
