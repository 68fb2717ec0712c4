"""From files to an experiment, or to a survey of what they hold before the design is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dige_compare.common.errors import collect_warnings, listing, unknown, warn
from dige_compare.design.experiment import Experiment, Source
from dige_compare.design.options import Options, with_design_options
from dige_compare.design.values import bears_out, detect_scale, logged_among_linear, to_linear
from dige_compare.io.annotations import Annotations, annotated
from dige_compare.io.groups import draft_sheet, sheet_for, with_factors
from dige_compare.io.layouts.table import Table
from dige_compare.io.parsing import parse_files
from dige_compare.io.request import ReadRequest, naming_files

if TYPE_CHECKING:
    from anndata import AnnData


# --- From files to an experiment.


_DECIMALS = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}


def _several(words: Sequence[object] | str) -> tuple[str, ...]:
    return tuple(map(str, [words] if isinstance(words, str | int | float) else words))


def scale_of(name: str, table: Table, values: pd.DataFrame, given: str) -> str:
    """A vendor's scale holds only if the values bear it out: the file may have been edited."""
    numbers = values.to_numpy()
    if len(odd := values.columns[logged_among_linear(numbers)]):
        warn(
            f"In {name}, the values of {listing(odd)} are far smaller than those of other images, "
            "as if they alone were logarithms. All are read on one scale.",
            code="mixed-scales",
        )
    if table.scale is None or given == table.scale or not bears_out(numbers, table.scale):
        return given
    if given != "auto":
        warn(
            f"{name} holds {table.scale} values, but was read as {given}, as asked.",
            code="scale-overruled",
        )
    return table.scale if given == "auto" else given


def _experiment(name: str, table: Table, request: ReadRequest) -> Experiment:
    options = dict(request.options)
    real = table.excluded == ""
    values = table.values if real.all() else table.values[real]
    sheet = sheet_for(name, table, request)
    if (order := options.pop("order", None)) and request.sheet is None:
        sheet = sheet.iloc[pd.Index(order).get_indexer(sheet.index).argsort(kind="stable")]
    sheet = with_factors(sheet, request.sheet.factors if request.sheet else table.factors)
    options["scale"] = scale_of(name, table, values, options["scale"])
    with naming_files(name, request.sheet):
        return Experiment(values, sheet, annotations=table.annotations[real], **options)


def request_for(
    options: dict[str, Any],
    block: str | None = None,
    decimal: str | None = None,
    ignore: Sequence[str] = (),
    missing: Sequence[str] = (),
    id: str | None = None,
    samples_id: str | None = None,
) -> ReadRequest:
    """The arguments are those of read(), with the ones for Experiment in ``options``."""
    if decimal not in _DECIMALS:
        raise unknown("decimal mark", decimal, ["point", "comma"])
    return ReadRequest(
        sheet=None,
        options=options,
        block=block,
        decimal=_DECIMALS[decimal],
        ignore=_several(ignore),
        missing=_several(missing),
        id=id,
        samples_id=samples_id,
    )


@with_design_options
def read(
    table: "str | PathLike[str] | AnnData",
    samples: str | PathLike[str] | pd.DataFrame | None = None,
    *,
    scale: str = "auto",
    ratios: bool | None = None,
    block: str | None = None,
    worksheet: str | None = None,
    samples_worksheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    ignore: Sequence[str] = (),
    missing: Sequence[str] = (),
    id: str | None = None,
    samples_id: str | None = None,
    annotations: Annotations | None = None,
    gel_image: str | PathLike[str] | None = None,
    gel_image_of: str | None = None,
    **design: Any,
) -> Experiment:
    """Read an experiment from a plain table, a workbook, an R file, a vendor export or AnnData.

    Args:
        table: The file of spot volumes, an AnnData object, or a DataFrame that is laid out like
            the file. Its index holds the spot ids, unless it only numbers the rows.
        samples: The sample sheet, as a file or a DataFrame indexed by image name. Without one,
            groups come from the table's own file, or else from the column names.
        block: Which values to read where the file has several: "raw", "normalized" or a name.
        worksheet: The worksheet or R object that holds the table.
        samples_worksheet: The worksheet or R object that holds the sample sheet.
        decimal: "point" or "comma", where the numbers leave it open.
        encoding: The code page of text that is not Unicode.
        ignore: Columns or images to leave out. ``*`` matches any text.
        missing: Words or numbers that mean missing, besides the common ones.
        id: The table's column of spot ids.
        samples_id: The sample sheet's column of image names.
        annotations: A file or DataFrame of proteins, genes or coordinates, to join by spot id.
        gel_image: A scan to draw the spots on: TIFF, .gel, PNG or JPEG.
        gel_image_of: The image that it shows, where each has its own coordinates. By default, the
            one that the file is named after.

    The other arguments are those of Experiment.

    Returns:
        An Experiment. Print it to see what was understood, and read its ``warnings``.

    Raises:
        InputError: If the input cannot be used. It names the file, the place and the fix.

    Examples:
        >>> import dige_compare as dc
        >>> simulation = dc.simulate(spots=100, per_group=4)
        >>> simulation.volumes.to_csv("volumes.csv")
        >>> simulation.samples.to_csv("samples.csv")
        >>> experiment = dc.read("volumes.csv", "samples.csv", control="control")
        >>> experiment.volumes.shape, experiment.treatment
        ((100, 8), 'treated')
    """
    options = {"scale": scale, **vars(Options(**design)), "ratios": ratios}
    request = request_for(options, block, decimal, ignore, missing, id, samples_id)
    with collect_warnings(forward=True) as messages:
        name, found, request, files, remarks = parse_files(
            table, samples, request, worksheet, samples_worksheet, encoding
        )
        experiment = _experiment(name, found, request)
    experiment.warnings = messages
    notes = found.annotations.assign(spot=found.values.index, note=found.excluded)
    experiment.source = Source(
        name,
        found.format,
        files,
        normalized=found.normalized,
        remarks=(*remarks, *found.remarks),
        excluded=notes[found.excluded != ""],
        by_image={name: x[found.excluded == ""] for name, x in found.by_image.items()},
    )
    return annotated(experiment, annotations, gel_image, gel_image_of, encoding)


# --- What a file holds, before its design is known.


@dataclass(frozen=True)
class Survey:
    """A table as read.

    Attributes:
        missing: The share of its values that are missing.
        sheet: What the files and the image names say of each image, which may be nothing.
        columns: The table's own names for the images of the sheet.
    """

    format: str
    spots: int
    scale: str
    missing: float
    remarks: list[str]
    sheet: pd.DataFrame
    columns: list[str]


def survey(table: Path, samples: Path | None = None, **given: Any) -> Survey:
    """Read as read() does, with its arguments, but accept a file whose groups are not known."""
    defaults = {"scale": "auto", "ratios": None, **vars(Options())}
    options = {name: given.pop(name, default) for name, default in defaults.items()}
    where = {name: given.pop(name, None) for name in ("worksheet", "samples_worksheet", "encoding")}
    parsed = parse_files(table, samples, request_for(options, **given), **where)
    found = parsed.table
    values = found.values[found.excluded == ""]
    sheet = draft_sheet(parsed.name, found, parsed.request)
    scale = scale_of(parsed.name, found, values, parsed.request.options["scale"])
    scale = detect_scale(values.to_numpy()) if scale == "auto" else scale
    missing = float(pd.isna(to_linear(values.to_numpy(), scale)).mean()) if values.size else 0.0
    remarks = [*parsed.remarks, *found.remarks]
    return Survey(
        found.format, len(values), scale, missing, remarks, sheet, list(found.roster.names)
    )
