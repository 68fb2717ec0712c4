"""From files to an experiment, or to a survey of what they hold before the design is known."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dige_compare.common.errors import InputError, Notice, collect_warnings, listing, notice, warn
from dige_compare.common.offers import offer
from dige_compare.design import names
from dige_compare.design.experiment import Experiment
from dige_compare.design.floors import without_fills
from dige_compare.design.options import Options, with_design_options
from dige_compare.design.values import bears_out, detect_scale, logged_among_linear, to_linear
from dige_compare.io import anndata, groups, limits, samples
from dige_compare.io.annotations import Annotations, annotated
from dige_compare.io.formats.files import open_file
from dige_compare.io.formats.grid import Container, Grid, Part, Parts, frame_as_grid
from dige_compare.io.layouts.plain import locate, read_plain
from dige_compare.io.layouts.table import Table, read_container
from dige_compare.io.layouts.vendors import read_export
from dige_compare.io.request import RawSheet, ReadRequest, naming_files

if TYPE_CHECKING:
    from anndata import AnnData


def _names_images(sheet: RawSheet, grid: Grid, request: ReadRequest) -> bool:
    """Whether it names the images. A list of identifications names the spots, down a column."""
    with suppress(InputError):
        at, column, fitting = locate(grid, replace(request, sheet=sheet))
        return fitting and (column is None or names.image_down_a_column(grid.cells[at, column]))
    return False


def _is_sheet(title: str, part: Part | None, grid: Grid, request: ReadRequest) -> bool:
    if not isinstance(part, Grid) or len(part.cells) > limits.COLUMNS:
        return False
    with collect_warnings(), suppress(InputError):
        sheet, titled = samples.from_grid(part), samples.titled_as_sheet(title)
        # A long list, such as one of peptides, may also name the images and their groups.
        distinct = any(len(set(cells)) == len(cells) for cells in sheet.columns)
        row_per_image = distinct and len(sheet.columns[0]) <= max(grid.cells.shape)
        if part.partial and not titled and not row_per_image:
            return False
        if any(map(names.group, sheet.header)):
            return titled or _names_images(sheet, grid, request)
        factors = any(map(names.could_be_groups, sheet.header, sheet.columns))
        describes = factors or any(map(request.mentions, sheet.header))
        return describes and _names_images(sheet, grid, request)
    return False


def _worksheet_of_values(parts: Parts, request: ReadRequest) -> str:
    def has_the_images(part: Part) -> bool:
        if request.sheet is None or not isinstance(part, Grid):
            return True
        with collect_warnings():
            return _names_images(request.sheet, part, request)

    offer("worksheet", parts.titles)
    tests = samples.holds_values, lambda part: not samples.has_known_header(part), has_the_images
    return parts.choose(request.worksheet, "worksheet", *tests)


def _worksheet_of_samples(parts: Parts, title: str, grid: Part, request: ReadRequest) -> str | None:
    """The other worksheet that sorts the images of worksheet ``title`` into groups, if any does."""
    if not isinstance(grid, Grid):
        return None
    others = [key for key in parts.searched if key != title]
    sheets = [key for key in others if _is_sheet(key, parts.preview(key), grid, request)]
    if not sheets and len(parts.searched) < len(parts.titles):
        warn(
            f"{grid.name} holds over {limits.TABLES} tables, and not all were searched for a sample "
            "sheet. If one is, name it with `--samples-worksheet`.",
            code="not-all-searched",
        )
    sheets = list(filter(samples.titled_as_sheet, sheets)) or sheets
    if len(sheets) > 1:
        offer("samples_worksheet", sheets)
        raise InputError(
            f"In {grid.name}, {listing(sheets)} could each be the sample sheet. Choose one with "
            "`--samples-worksheet`.",
            code="several-sheets",
        )
    return sheets[0] if sheets else None


def _with_stored_options(container: Container, request: ReadRequest) -> dict[str, Any]:
    """Fill in the options that the container stored. Any design that is given replaces its own."""
    given, defaults = request.options, {"scale": "auto", "floor": "auto", **vars(Options())}
    unset = {key for key, value in given.items() if value == defaults.get(key)}
    of_values = {"scale", "ratios", "floor"}
    wanted = unset if request.block in (None, "X") else unset - of_values
    if request.sheet is not None or request.names_groups:
        wanted &= of_values
    elif request.levels:
        wanted -= {"control", "treatment", "contrast", "reference_level"}
    return given | {key: x for key, x in container.options.items() if key in {*wanted, "order"}}


def _parse(
    source: "str | PathLike[str] | pd.DataFrame | AnnData",
    sheet: str | PathLike[str] | pd.DataFrame | None,
    request: ReadRequest,
) -> tuple[Table, ReadRequest]:
    """The part of read() that needs no design. The request comes back with what the files add."""
    files, beside = {}, None
    with ExitStack() as opened:
        if isinstance(source, str | PathLike):
            parts, files["table"] = opened.enter_context(open_file(Path(source), request.encoding))
        else:
            is_frame = isinstance(source, pd.DataFrame)
            given = frame_as_grid(source) if is_frame else anndata.from_anndata(source)
            parts = Parts(given.name, {"": lambda _: given})
        if isinstance(sheet, pd.DataFrame):
            request = replace(request, sheet=samples.from_frame("the sample sheet", sheet))
        elif sheet is not None:
            with open_file(Path(sheet), request.encoding) as (others, files["samples"]):
                chosen = samples.choose_sheet(others, request.samples_worksheet)
            request = replace(request, sheet=chosen)
        part = parts.read(title := _worksheet_of_values(parts, request))
        if isinstance(part, Container):
            request = replace(request, options=_with_stored_options(part, request))
        if sheet is None:
            beside = request.samples_worksheet or _worksheet_of_samples(parts, title, part, request)
        if beside:
            chosen = samples.choose_sheet(parts, beside)
            request = replace(request, sheet=replace(chosen, name=f"its sample sheet {beside!r}"))
        if isinstance(part, Container):
            table = read_container(part, request)
        else:
            table = read_export(part, request) or read_plain(part, request)
    table.files, table.factors = files, part.factors
    if beside:
        text = f"The sample sheet is {beside!r}, in the same file."
        table.remarks.insert(0, notice(text, code="sheet-in-file"))
    table.check_ignored(request)
    return table, request


def _scale_of(table: Table, values: pd.DataFrame, given: str) -> str:
    """A vendor's scale holds only if the values bear it out: the file may have been edited."""
    numbers = values.to_numpy()
    if len(odd := values.columns[logged_among_linear(numbers)]):
        warn(
            f"In {table.name}, the values of {listing(odd)} are far smaller than those of other images, "
            "as if they alone were logarithms. All are read on one scale.",
            code="mixed-scales",
        )
    if table.scale is None or given == table.scale or not bears_out(numbers, table.scale):
        return given
    if given != "auto":
        warn(
            f"{table.name} holds {table.scale} values, but was read as {given}, as asked.",
            code="scale-overruled",
        )
    return table.scale if given == "auto" else given


def _experiment(table: Table, request: ReadRequest) -> Experiment:
    options, annotations = dict(request.options), table.annotations[table.is_spot]
    values, sheet = table.spots, groups.sheet_for_design(table, request, options.pop("order", None))
    options["scale"] = _scale_of(table, values, options["scale"])
    with naming_files(table.name, request.sheet):
        try:
            return Experiment(values, sheet, annotations=annotations, **options)
        except InputError as error:
            cause = [x for x in table.remarks if x.code == "subjects-from-names"]
            if not cause or error.notice.code != "too-few-samples":
                raise
            raise InputError(f"{error} {cause[0]}", code="too-few-samples") from None


@with_design_options
def read(
    table: "str | PathLike[str] | AnnData",
    samples: str | PathLike[str] | pd.DataFrame | None = None,
    *,
    scale: str = "auto",
    ratios: bool | None = None,
    floor: str = "auto",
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
    request = ReadRequest.of(locals() | vars(Options(**design)))
    with collect_warnings(forward=True) as messages:
        parsed, request = _parse(table, samples, request)
        experiment = _experiment(parsed, request)
    experiment.warnings, experiment.source = messages, parsed.source()
    return annotated(experiment, annotations, gel_image, gel_image_of, encoding, decimal)


@dataclass(frozen=True)
class Survey:
    """What a file holds, before its design is known."""

    format: str
    block: str  # the block of values that was read, or "" if the file has no choice
    spots: int
    scale: str
    missing: float  # the share of its values that are missing
    remarks: list[Notice]
    sheet: pd.DataFrame  # what the files and the image names say of each image, if anything
    columns: list[str]  # the table's own names for the images of the sheet


def survey(table: Path, samples: Path | None = None, **given: Any) -> Survey:
    """Read as read() does, with its arguments, but accept a file whose groups are not known."""
    arguments = signature(read).bind(table, samples, **given)
    arguments.apply_defaults()
    parsed, request = _parse(table, samples, ReadRequest.of(arguments.arguments))
    sheet, values = groups.draft_sheet(parsed, request), parsed.spots
    scale = _scale_of(parsed, values, request.options["scale"])
    scale = detect_scale(values.to_numpy()) if scale == "auto" else scale
    linear = to_linear(values.to_numpy(), scale)
    if values.size and request.options["floor"] == "auto":
        linear = without_fills(linear)
    missing = float(pd.isna(linear).mean()) if values.size else 0.0
    images, remarks = list(parsed.roster.names), parsed.remarks
    return Survey(parsed.format, parsed.block, len(values), scale, missing, remarks, sheet, images)
