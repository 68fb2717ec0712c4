"""results.xlsx: the tables of a result for a spreadsheet, and what each of their columns means."""

import io
import math
import re
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from dige_compare.analysis.checks.findings import findings, other_warnings
from dige_compare.analysis.result import Result
from dige_compare.analysis.views import with_annotations
from dige_compare.common.arrays import TEXT_CELL, Ints, blocks, row_means
from dige_compare.common.display import watched_if_slow
from dige_compare.design.experiment import Experiment
from dige_compare.report import headline
from dige_compare.report.prose import methods_paragraph
from dige_compare.report.scene import Scene
from dige_compare.stats.replicates import average

MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 1_048_576, 16_384, 32_767  # Excel's limits
_MEAN = "mean "
# As a program writes a number. An id such as 007 or 2310009E13 is not one.
_NUMBER = re.compile(r"(-?(0|[1-9]\d{0,14})(\.\d+([eE][+-]?\d\d?)?|[eE]-\d\d?)?)?")
_OVERLAPPING_ESCAPES = re.compile(r"(_x[0-9A-Fa-f]{4}){2}_")  # Excel reads _x0041_ as A
_DECIMAL, _VOLUME = "0.00", "[>=1000]#,##0;[>=1]0.00;0.00E+00"
# Each with the columns that take it. A format changes what is shown, and the cell keeps all digits.
_FORMATS = {
    "[<0.001]0.0E+00;0.0000": r"p_value|p_adjusted|local_fdr|ad_p_before|ad_p_after",
    "[<0.01]0.0E+00;[<1]0.000;0.00": r"fold_change|ci_(low|high)(_adjusted)?",
    "0": r"abundance_percentile",
    "0.0": r"df",
    "0.000": r"noise|r",
    "0.0%": r"call_frequency|missing",
    _VOLUME: r"abundance|total",
    _DECIMAL: (
        r"log2_fc|statistic|strongest_[xy]|support|ad_before|ad_after|pc[12]|kappa(_low|_high)?"
        r"|weight|mean_intensity|standard_error|pattern_\d+"
    ),
}
# A sentence may name the kind of {value}.
_SHEETS = {
    "Called spots": "A row for each spot and each comparison that calls it.",
    "Pick list": "A row for each called or on/off spot, as in pick-list.csv.",
    "All spots": "A row for each spot, and with a model for each of its terms, as in spots.csv.",
    "Contrasts": "A row for each spot and each pair of levels, as in contrasts.csv.",
    "On-off spots": "The spots that most samples of one group have, and no sample of another.",
    "Normalized values": "A column for each image. {value}s, empty where the spot is missing.",
    "Corrected, for figures only": (
        "The normalized values without the hidden patterns. They are for figures, and not for "
        "another test, which would overstate the evidence."
    ),
    "Stable spots": "The spots that the gels were mainly normalized on.",
    "Samples": "The sample sheet, for the images in use.",
    "Image checks": "A row for each sample image.",
    "Replicates": "A row for each sample with technical replicates.",
    "Agreement": "A row for each pair of technical replicates.",
    "Hidden patterns": "Each image's score on each pattern that the tests allow for, as in hidden.csv.",
    "Weights": "A row for each sample or pair, as in weights.csv.",
}
# A sentence may name {alpha}, and the {level} of the intervals.
_COLUMNS = {
    "spot": "The spot's id.",
    "comparison": "The comparison that the row's numbers are for.",
    "term": "The term of the model that was tested.",
    "control": "The level that the fold change is relative to.",
    "treatment": "The level that is compared with it.",
    "contrast": "The contrast, as it was asked for.",
    "n_control": (
        "The samples with a value in the control or first level, or the complete pairs if gaps "
        "are ignored."
    ),
    "n_treatment": "The same for the treatment, or for all other levels.",
    "log2_fc": "The log2 of the fold change: 1 is doubled, and -1 is halved.",
    "fold_change": (
        "Treatment over control: 2 is doubled, and 0.5 is halved. For a covariate, per unit. It "
        "is empty for a term of many levels, and where a group lacks the spot."
    ),
    "ci_low": "The lower end of the {level} interval of the fold change, for this spot alone.",
    "ci_high": "The upper end of that interval. One that ends in 0 or inf is a bound: one side lacks the spot.",
    "ci_low_adjusted": (
        "The lower end of the interval that allows for testing many spots. Quote this one for a "
        "spot that you chose because it was called."
    ),
    "ci_high_adjusted": "The upper end of that interval.",
    "statistic": "The test statistic, such as t or F.",
    "df": "Its degrees of freedom; for F, those of the denominator.",
    "df_term": "The degrees of freedom of the term.",
    "p_value": "The two-sided p-value, for this spot alone.",
    "p_adjusted": "The p-value after the correction for many spots. Up to {alpha}, the spot is called.",
    "local_fdr": "The estimated chance that this very spot is unchanged.",
    "call": (
        "up, down or none. None does not mean unchanged. For a term of many levels, the sign of "
        "its largest effect."
    ),
    "note": "Why the spot was not tested, or what to know about its test, such as the bound on its change.",
    "mean_intensity": "The mean of its normalized values, on the scale of the test.",
    "standard_error": "The standard error of log2_fc, if the test is a t-test.",
    "n_imputed": "How many of its values were filled in.",
    "call_frequency": "The share of the random imputations in which it was called.",
    "reason": "Why the spot is on the pick list: it is called, on/off, or both.",
    "called_in": "Every comparison that calls the spot.",
    "present_in": "For an on/off spot, the groups in which most samples have it.",
    "absent_from": "For an on/off spot, the groups in which no sample has it.",
    "n_present": "The samples that have it, in the groups where it is present.",
    "n_samples": "All samples of those groups.",
    "abundance": "Its mean volume as read, over the images that have it. Empty if the table has only ratios.",
    "abundance_percentile": "The percentage of the spots that are no more abundant.",
    "strongest_image": "The image with its highest normalized value.",
    "strongest_gel": "The gel of that image.",
    "strongest_group": "The group of that image.",
    "strongest_x": "The spot's x on that image.",
    "strongest_y": "The spot's y on that image.",
    "support": "How fully the spot counted as unchanged in the normalization, up to 1.",
    "sample": "The name of the image, or of the images of one sample or pair.",
    "group": "The image's group.",
    "spots": "The spots that it has a value for.",
    "missing": "The share of the spots that it lacks.",
    "total": "The sum of its values, as read.",
    "ad_before": "The Anderson-Darling statistic of its values as read. Smaller is closer to normal.",
    "ad_p_before": "The p-value of that statistic.",
    "ad_after": "The Anderson-Darling statistic after normalizing and transforming.",
    "ad_p_after": "The p-value of that statistic.",
    "pc1": "Its score on the first principal component.",
    "pc2": "Its score on the second.",
    "noise": "Its noise, as a standard deviation in log2 units.",
    "replicates": "The images of the sample.",
    "on_any": "The spots that any of them has.",
    "on_all": "The spots that all of them have.",
    "on_one": "The spots that only one of them has.",
    "first": "An image.",
    "second": "Its technical replicate.",
    "r": "Pearson's correlation of their normalized values.",
    "kappa": "Their agreement on which spots are present: 1 is perfect, and 0 is chance.",
    "kappa_low": "The lower end of its 95% interval.",
    "kappa_high": "The upper end of that interval.",
    "weight": "How much the sample or pair counts in the test. A typical one has 1.",
}
_OF_A_MEAN = (
    "The mean {value} of the samples of {level} that have the spot. With pairs, gaps, weights or "
    "other terms, the fold change can differ from what two means give."
)


def _is_annotation(scene: Scene, name: str) -> bool:
    """An annotation that is named like one of our columns has a prefix in the tables."""
    given = scene.result.experiment.annotations.columns
    return name in given or (name.startswith("input_") and _is_annotation(scene, name[6:]))


def _number_format(scene: Scene, name: str) -> str:
    """Annotations are shown as they were given."""
    if name in scene.result.normalized.columns or (
        name.startswith(_MEAN) and not _is_annotation(scene, name)
    ):
        return _VOLUME if scene.result.pipeline.transform == "none" else _DECIMAL
    return next((shown for shown, names in _FORMATS.items() if re.fullmatch(names, name)), "")


def _legend(scene: Scene, tables: dict[str, pd.DataFrame]) -> Iterator[tuple[str, str]]:
    """Each sheet and column with its meaning. Columns of images and of the sample sheet need none."""
    alpha, value = scene.result.pipeline.alpha, scene.value_label
    level = f"{100 * (1 - alpha):g}%"
    yield from ((f"Sheet {name}", _SHEETS[name].format(value=value)) for name in tables)
    names = (str(x) for name, table in tables.items() if name != "Samples" for x in table)
    for name in dict.fromkeys(names):
        if name in _COLUMNS:
            yield name, _COLUMNS[name].format(level=level, alpha=f"{alpha:g}")
        elif _is_annotation(scene, name):
            yield name, "An annotation from your own files. No test here used or made it."
        elif re.fullmatch(r"pattern_\d+", name):
            yield name, "The image's score on this pattern. Images with like scores share it."
        elif name.startswith(_MEAN):
            yield name, _OF_A_MEAN.format(value=value.lower(), level=name.removeprefix(_MEAN))


def _group_means(scene: Scene) -> pd.DataFrame:
    """For each level of each tested factor, the mean over the samples that have the spot."""
    result, design = scene.result, scene.result.experiment.design
    values = average(result.normalized.to_numpy(), design.sample)
    sheet = design.sheet.iloc[np.unique(design.sample, return_index=True)[1]]
    factors = {
        name: levels
        for name, levels in design.tested_formula.levels.items()
        if not design.is_technical(name)
    }
    means = {
        f"{_MEAN}{f'{name} ' * (len(factors) > 1)}{level}": row_means(values[:, members])
        for name, levels in factors.items()
        for level in levels
        if (members := (sheet[name] == level).to_numpy()).any()
    }
    return pd.DataFrame(means, pd.RangeIndex(len(values)))


def _spots_of(table: pd.DataFrame, experiment: Experiment) -> Ints:
    """Each row's position among the spots, or -1 for a row of the file that is no spot."""
    real = np.ones(len(experiment.volumes) + len(experiment.source.excluded), dtype=bool)
    real[experiment.source.excluded.index.to_numpy(dtype=np.intp)] = False
    return np.repeat(np.where(real, real.cumsum() - 1, -1), len(table) // len(real))


def _called(scene: Scene, ours: list[str]) -> tuple[pd.DataFrame, Ints]:
    """Comparison by comparison, those with fold changes first, and each from its smallest p-value."""
    views = sorted(scene.views, key=lambda view: not view.has_folds)
    spots = [view.by_evidence[: view.called.sum()] for view in views]
    parts = [x.rows.iloc[i].reindex(columns=ours) for x, i in zip(views, spots, strict=True)]
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    if scene.result.experiment.design.formula is not None:
        names = [x.title if x.has_folds else f"any difference by {x.title}" for x in views]
        table.insert(1, "comparison", np.repeat(names, list(map(len, spots))))
    return table, np.concatenate(spots)


def _numbers_as_numbers(table: pd.DataFrame, scene: Scene) -> pd.DataFrame:
    """Annotations are read as text. A column of numbers, such as pI, must sort as numbers do."""
    table = table.copy(deep=False)
    for index, (name, column) in enumerate(table.items()):
        if index and _is_annotation(scene, str(name)) and column.dtype.kind == "O":
            cells = column.to_numpy(object, na_value="").tolist()
            if all(isinstance(x, str) and _NUMBER.fullmatch(x) for x in cells):
                table.isetitem(index, np.array([float(x or "nan") for x in cells]))
    return table


def _of_spots(scene: Scene) -> dict[str, pd.DataFrame]:
    result, experiment, means = scene.result, scene.result.experiment, _group_means(scene)
    ours = result.spots.shape[1] - experiment.annotations.shape[1]

    def with_means(table: pd.DataFrame, spots: Ints, at: int) -> pd.DataFrame:
        aligned = means.reindex(spots).set_axis(table.index)
        return pd.concat([table.iloc[:, :at], aligned, table.iloc[:, at:]], axis=1)

    def with_both(table: pd.DataFrame, spots: Ints) -> pd.DataFrame:
        return with_annotations(with_means(table, spots, table.shape[1]), experiment, spots)

    def by_image(values: pd.DataFrame) -> pd.DataFrame:
        table = values.reset_index(names="spot", allow_duplicates=True)
        return with_annotations(table, experiment, np.arange(len(table)))

    tables = {
        "Called spots": with_both(*_called(scene, list(result.spots.columns[:ours]))),
        "Pick list": scene.picks,
        "All spots": with_means(result.spots, _spots_of(result.spots, experiment), ours),
    }
    if (pairs := result.contrasts) is not None:
        tables["Contrasts"] = with_annotations(pairs, experiment, _spots_of(pairs, experiment))
    tables["On-off spots"] = with_both(scene.on_off, scene.on_off.index.to_numpy())
    tables["Normalized values"] = by_image(result.normalized)
    if result.corrected is not None and scene.patterns is not None:
        tables["Corrected, for figures only"] = by_image(result.corrected)
    if (stable := scene.stable) is not None:
        tables["Stable spots"] = with_annotations(stable, experiment, stable.index.to_numpy())
    return {name: _numbers_as_numbers(table, scene) for name, table in tables.items()}


def _of_images(scene: Scene) -> dict[str, pd.DataFrame]:
    result, quality = scene.result, scene.quality
    tables = {
        "Samples": result.experiment.samples.reset_index(names="sample", allow_duplicates=True),
        "Image checks": quality.images.reset_index(names="sample"),
    }
    if len(quality.resolved):
        tables |= {"Replicates": quality.resolved, "Agreement": quality.agreement}
    if scene.patterns is not None:
        tables["Hidden patterns"] = scene.patterns.reset_index(names="sample")
    if result.weights is not None:
        tables["Weights"] = result.weights.rename_axis("sample").reset_index(name="weight")
    return tables


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    """As text, and never as a formula, a number or a link."""
    text = text[:LONGEST_TEXT].encode(errors="replace").decode()
    if _OVERLAPPING_ESCAPES.search(text):  # XlsxWriter guards only the first, so they are parted
        sheet.write_rich_string(row, column, *re.split(r"(?<=_)(?=x)", text), *style)
    else:
        sheet.write_string(row, column, text, *style)


def _write_any(sheet: Any, row: int, column: int, cell: Any) -> None:
    """Excel has no infinity, so that is written as text."""
    if isinstance(cell, (bool, np.bool_)):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, (float, int, np.number)) and math.isfinite(cell):
        sheet.write_number(row, column, cell)
    else:
        _write_text(sheet, row, column, str(cell))


def _write_rows(sheet: Any, table: pd.DataFrame, first: int) -> None:
    """Most columns hold only finite numbers, so their cells need no look at their type."""
    numeric = (x.dtype.kind in "fiu" and not np.isinf(x).any() for _, x in table.items())
    writers = [sheet.write_number if x else partial(_write_any, sheet) for x in numeric]
    filled = table.notna().to_numpy() & ~table.isin([""]).to_numpy(bool)
    for row, cells in enumerate(table.itertuples(index=False, name=None), first):
        for column in filled[row - first].nonzero()[0].tolist():
            writers[column](row, column, cells[column])


def _left_out(name: str, table: pd.DataFrame, kept: pd.DataFrame) -> Iterator[str]:
    """What does not fit on a sheet, in sentences."""
    for what, count, total in zip(("rows", "columns"), kept.shape, table.shape, strict=True):
        if count < total:
            yield (
                f"The sheet {name!r} holds only the first {count:,} of {total:,} {what}, which is "
                "Excel's limit."
            )
    texts = kept.select_dtypes(exclude="number").to_numpy(object).flat
    if cut := sum(isinstance(x, str) and len(x) > LONGEST_TEXT for x in texts):
        yield (
            f"In the sheet {name!r}, {cut:,} text(s) are cut at Excel's limit of "
            f"{LONGEST_TEXT:,} characters."
        )


def _add_sheet(book: Any, name: str, table: pd.DataFrame, scene: Scene) -> Any:
    """A sheet with the table's headings, ready for its rows."""
    sheet = book.add_worksheet(name)
    bold = book.add_format({"bold": True, "bottom": 1, "bg_color": "#EEF3F7"})
    for index, (heading, column) in enumerate(table.head(200).items()):
        texts = [] if pd.api.types.is_numeric_dtype(column) else column.dropna().astype(str)
        width = min(45, 4 + max(8, len(str(heading)), *map(len, texts)))
        shown = column.dtype.kind == "f" and _number_format(scene, str(heading))
        style = book.add_format({"num_format": shown}) if shown else None
        sheet.set_column(index, index, width, style)
        _write_text(sheet, 0, index, str(heading), bold)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
    return sheet


def _add_text(book: Any, name: str, lines: list[tuple[str, str]], width: int) -> Any:
    """A sheet of headed paragraphs."""
    sheet = book.add_worksheet(name)
    bold, wrapped = (book.add_format({x: True, "valign": "top"}) for x in ("bold", "text_wrap"))
    sheet.set_column(0, 0, width)
    sheet.set_column(1, 1, 110)
    for row, (what, line) in enumerate([("Item", "Text"), *lines]):
        _write_text(sheet, row, 0, what, bold)
        _write_text(sheet, row, 1, line, wrapped if row else bold)
    sheet.freeze_panes(1, 0)
    return sheet


def _add_methods(book: Any, scene: Scene, left_out: list[str]) -> None:
    result = scene.result
    text, references = methods_paragraph(result)
    parts: dict[str, list[str]] = {
        "Left out": left_out,
        "Caution": headline.first_of_all(scene),
        "Result": [f"{headline.title(scene)}."],
        "Verdict": [] if result.comparison is None else headline.trust(scene),
        "Allowed for": list(result.allowances),
        "Methods": [text],
        "Reference": references,
        "Warning": [*map(str, findings(result)), *other_warnings(result)],
        "What was read": result.experiment.describe(),
    }
    sheet = _add_text(book, "Methods", [(what, x) for what in parts for x in parts[what]], 16)
    if left_out:
        sheet.activate()  # so that the workbook opens on that news


def workbook(result: Result, scene: Scene | None = None) -> bytes:
    """``scene`` is the result's, if there is one already."""
    scene = scene or Scene(result)
    tables, buffer, left_out = _of_spots(scene) | _of_images(scene), io.BytesIO(), list[str]()
    done, cells = 0, sum(table.size for table in tables.values())
    # Each row goes to a temporary file once it is written, so a large table takes no more memory.
    options = {"constant_memory": True, "use_zip64": True}
    with (
        watched_if_slow("Writing the workbook", cells) as advance,
        TemporaryDirectory() as folder,
        xlsxwriter.Workbook(buffer, options | {"tmpdir": folder}) as book,
    ):
        book.set_properties({"created": datetime(2000, 1, 1)})  # the same run gives the same bytes
        for name, table in tables.items():
            kept = table.iloc[: MOST_ROWS - 1, :MOST_COLUMNS]
            sheet = _add_sheet(book, name, kept, scene)
            for rows in blocks(len(kept), TEXT_CELL * kept.shape[1]):
                _write_rows(sheet, kept.iloc[rows], rows.start + 1)
                advance(done := done + kept.iloc[rows].size)
            left_out += _left_out(name, table, kept)
        _add_text(book, "Legend", list(_legend(scene, tables)), 28)
        _add_methods(book, scene, left_out)
    return buffer.getvalue()
