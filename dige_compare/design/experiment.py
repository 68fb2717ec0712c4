"""An experiment: values, sample sheet and scale, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dige_compare.common.display import as_html
from dige_compare.common.errors import (
    InputError,
    Notice,
    collect_warnings,
    listing,
    notice,
    unknown,
    warn,
)
from dige_compare.common.spelling import spelled
from dige_compare.design import sheet as sheets
from dige_compare.design import values as tables
from dige_compare.design.allowances import allowances
from dige_compare.design.floors import without_fills
from dige_compare.design.names import repeated, require, tidied
from dige_compare.design.options import FLOORS, SCALES, Options, with_design_options
from dige_compare.design.places import Scan
from dige_compare.design.resolve import crossed_factors, resolve
from dige_compare.design.review import describe_design, review

if TYPE_CHECKING:
    from anndata import AnnData

REPEATS = "repeat_of"  # the column that `--test auto` adds to the sheet, for repeats that it finds


@dataclass(frozen=True)
class Source:
    """Where the values came from.

    ``files`` maps "table" and "samples" to a path and its hash. ``excluded`` has the rows that the
    file itself marks as not from the sample, with their id and note, by position in the file.
    ``by_image`` has coordinates, under their columns' names, and raw volumes, each by spot and image.
    """

    name: str = "Values given in Python"
    format: str = "data frame"
    files: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    simulated: bool = False
    normalized: bool = False  # by the vendor's software
    remarks: tuple[str, ...] = ()
    excluded: pd.DataFrame = field(default_factory=pd.DataFrame)
    by_image: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    scan: Scan | None = None


@with_design_options
class Experiment:
    """Spot volumes with their sample sheet, checked and ready for ``Pipeline.run`` or ``compare``.

    Make one from DataFrames, or from files with ``read``. Printing it shows what was understood.

    Args:
        values: A row per spot and a column per gel image. NaN is missing, and so is 0 on the
            linear scale.
        samples: The sample sheet, indexed by image name, or a mapping from image to group.
        scale: The scale of ``values``: linear, log2, log10, ln, signed-ratio, or auto.
        ratios: Whether the values are ready ratios to a standard. By default, told from them.
        floor: With "measured", a lowest value that many cells hold is not read as a filled-in gap.
        annotations: Further columns about the spots, row for row, to carry into the results.

    Attributes:
        volumes: The values of the images in use, on the linear scale, with NaN for missing.
        samples: The sample sheet of those images, as text.
        control: The control group.
        treatment: The other group, or None if there are more than two.
        warnings: What needs attention in the input.
        options: How the sample sheet was to be read, as given.
        sheet: The whole sample sheet in its own order, with the images of other groups.
        doubts: Those of the warnings that are about a column, a group or an image, by that topic.
        allowances: In the result of ``test="auto"``, what its design allows for, a line each.

    Examples:
        >>> import pandas as pd
        >>> import dige_compare as dc
        >>> groups = {"a": "cold", "b": "cold", "c": "warm", "d": "warm"}
        >>> volumes = [[1200, 1350, 2500, 2700], [830, 790, 0, 810]]
        >>> table = pd.DataFrame(volumes, index=["s1", "s2"], columns=list(groups))
        >>> experiment = dc.Experiment(table, groups, control="cold")
        >>> experiment.treatment
        'warm'
        >>> experiment.volumes.loc["s2"].tolist()
        [830.0, 790.0, nan, 810.0]
    """

    allowances: tuple[Notice, ...] = ()

    def __init__(
        self,
        values: pd.DataFrame,
        samples: "pd.DataFrame | pd.Series[Any] | Mapping[str, str]",
        *,
        scale: str = "auto",
        ratios: bool | None = None,
        floor: str = "auto",
        annotations: pd.DataFrame | None = None,
        **design: Any,
    ) -> None:
        if scale not in SCALES:
            raise unknown("scale", scale, SCALES)
        if floor not in FLOORS:
            raise unknown("floor", floor, FLOORS)
        if not isinstance(values, pd.DataFrame):
            raise InputError(
                "The values must be a DataFrame, with image names as its columns.",
                code="wrong-type",
            )
        if not isinstance(samples, pd.DataFrame):
            samples = pd.Series(samples).to_frame("group")
        options = Options(**design)
        with collect_warnings(forward=True) as self.warnings:
            columns = tidied(values.columns)
            if twice := repeated(columns):
                raise InputError(
                    f"The table has column {listing(twice)} twice. Remove or rename one.",
                    code="duplicate-columns",
                )
            sheet = sheets.align(sheets.clean(samples), columns, values.index)
            factors = sheets.factor_levels(samples)
            reading = resolve(sheet, columns, options, factors)
            self.design, used, sheet = reading.design, reading.used, reading.sheet
            for message in reading.warnings:
                warn(message)

            spots = pd.Index(tidied(values.index), name="spot", dtype=object)
            numbers = tables.finite_numbers(values)
            self.scale = tables.detect_scale(numbers) if scale == "auto" else scale
            in_use = np.isin(columns, used)
            linear = tables.to_linear(numbers[:, in_use], self.scale)
            linear = without_fills(linear) if floor == "auto" else linear
            self.volumes = pd.DataFrame(linear, index=spots, columns=pd.Index(used), copy=False)
            tables.check_volumes(self.volumes)
            tables.warn_if_rescaled(numbers, linear)
            self._allowances = allowances(reading, self.volumes)
            self.doubts = review(self._allowances.reading, self.volumes)
            for message in self.doubts.values():
                warn(message)
        if ratios is None:
            ratios = scale == "signed-ratio" or tables.looks_like_ratios(linear)
        self.ratios = ratios
        self.samples = sheet.loc[used]
        self.control, self.treatment = self.design.sides
        if annotations is None:
            annotations = pd.DataFrame(index=spots)
        elif len(annotations) != len(spots):
            raise InputError("The annotations need one row for each spot.", code="bad-annotations")
        self.annotations = annotations.set_axis(spots)
        self.left_out = list(compress(columns, ~in_use))
        self.source = Source()
        self.options, self.sheet = options, sheet

    def _rebuilt(self, images: list[str], changes: Mapping[str, Any]) -> "Experiment":
        """A new experiment of some of the images in use. It keeps the control of this one."""
        options = dict(vars(self.options))
        if is_crossed(self):
            levels = self.design.tested_formula.levels.items()
            if not changes:
                options["reference_level"] = [f"{name}={x[0]}" for name, x in levels]
        elif self.design.has_groups and not changes.keys() & {"group", "reference_level"}:
            options |= {"group": self.design.group, "control": self.control}
        added = [REPEATS] * any(x.code == "allowed-repeats" for x in self.allowances)
        other = Experiment(
            self.volumes[images],
            self.sheet[self.sheet.index.isin(images)].drop(columns=added),
            scale="linear",
            ratios=self.ratios,
            floor="measured",
            annotations=self.annotations,
            **(options | dict(changes)),
        )
        other.scale, other.source = self.scale, self.source
        other.left_out = [*self.left_out, *other.left_out]
        return other

    def with_options(self, **changes: Any) -> "Experiment":
        """The same images under another design, such as ``formula="~ group + batch"``.

        Args:
            changes: Any arguments of ``Experiment`` that say how to read the sample sheet.

        Returns:
            A new Experiment, of the images that this one uses.

        Examples:
            >>> import dige_compare as dc
            >>> experiment = dc.simulate(spots=50, per_group=3).experiment
            >>> experiment.with_options(control="treated").treatment
            'control'
        """
        for name in changes.keys() - vars(self.options).keys():
            raise unknown("option of the design", name, vars(self.options))
        return self._rebuilt(list(self.samples.index), changes)

    def without(self, *images: str) -> "Experiment":
        """Leave out the images with these names.

        Standards that are left alone on their gel go too, and so do samples left without one.

        Returns:
            A new Experiment with the same options.

        Examples:
            >>> import dige_compare as dc
            >>> experiment = dc.simulate(spots=50, per_group=3).experiment
            >>> list(experiment.without("control_2", "treated_3").volumes)
            ['control_1', 'control_3', 'treated_1', 'treated_2']
        """
        names, design = self.samples.index, self.design
        gone = {require(name, names, "image") for name in images}
        if design.standards is not None:
            pairs = [
                (sample, names[column])
                for image, sample in enumerate(design.sheet.index)
                for column in design.standards_of(image)
            ]
            gone = set(names).difference(*(pair for pair in pairs if gone.isdisjoint(pair)))
        smaller = self._rebuilt([name for name in names if name not in gone], {})
        if gone:
            left_out = listing(name for name in names if name in gone)
            remark = notice(f"Left out on request: {left_out}.", code="images-left-out")
            smaller.source = replace(self.source, remarks=(*self.source.remarks, remark))
        return smaller

    def describe(self) -> list[str]:
        """Say what was understood about the input: its format, size, scale and design.

        Returns:
            The lines that the commands print first.

        Examples:
            >>> import dige_compare as dc
            >>> experiment = dc.simulate(spots=50, per_group=3).experiment
            >>> experiment.describe()[-1]
            'Fold changes are treated over control.'
        """
        design, source = self.design, self.source
        gaps = self.volumes.isna().to_numpy()
        lines = [
            f"{source.name}: {source.format}.",
            *source.remarks,
            *(source.scan.remarks if source.scan else ()),
            f"{gaps.shape[0]:,} spots on {gaps.shape[1]} images; {self.scale} scale"
            f"{', ratios' if self.ratios else ''}; {gaps.mean():.1%} missing.",
        ]
        guessed = self.options.subject is None and design.subject != REPEATS
        lines += describe_design(design, guessed=guessed)
        if self.left_out:
            lines.append(f"Left out, as they belong to other groups: {listing(self.left_out, 4)}.")
        if len(self.annotations.columns):
            lines.append(f"Carried through as annotations: {listing(self.annotations.columns)}.")
        direction = f"{self.treatment or 'each group'} over {self.control}"
        if design.formula is not None and (
            design.formula.terms != ((design.group,),) or not design.has_groups
        ):
            direction = "each level over its factor's reference, or per unit of a covariate"
        if any(len(levels) > 2 for levels in design.fitted_formula.levels.values()):
            direction += ", unless a comparison names other levels"
        return [*map(spelled, lines), f"Fold changes are {direction}."]

    def to_anndata(self) -> "AnnData":
        """The experiment as AnnData, which ``read`` takes back. It needs the extra ``anndata``.

        Returns:
            An AnnData with images as observations and spots as variables. ``X`` has the linear
            volumes, ``obs`` the sample sheet, and ``var`` the annotations.

        Examples:
            >>> import dige_compare as dc
            >>> experiment = dc.simulate(spots=50, per_group=3).experiment
            >>> experiment.to_anndata().shape
            (6, 50)
        """
        from dige_compare.io.anndata import to_anndata

        return to_anndata(self)

    def __repr__(self) -> str:
        return "\n".join(self.describe())

    def _repr_html_(self) -> str:
        return as_html(self.describe(), self.volumes)


def is_crossed(experiment: Experiment) -> bool:
    """Whether the sheet has crossed factors in place of groups. Naming a group would undo that."""
    return bool(crossed_factors(experiment.sheet, replace(experiment.options, control=None)))


def check_experiment(value: object) -> None:
    if not isinstance(value, Experiment):
        raise InputError(
            f"Expected an Experiment, not a {type(value).__name__}. Make one with read() or "
            "Experiment().",
            code="wrong-type",
        )
