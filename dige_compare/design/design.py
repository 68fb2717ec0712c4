"""The design as index arrays, and the layout of the units that a test compares."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Floats, Ints
from dige_compare.common.errors import InputError
from dige_compare.design.contrasts import Wish, build_contrast
from dige_compare.design.formula import Formula, build, check_estimable, crossing, lost_terms
from dige_compare.design.names import batch, codes, dye
from dige_compare.stats.model import Blocking, Frozen, Model
from dige_compare.stats.strata import with_fixed

_TECHNICAL = {"batch", "block", "date", "dye", "gel", "order", "replicate", "run", "subject"}


@dataclass(frozen=True, eq=False)
class Layout(Frozen):
    """The units of analysis: biological samples, or single images if replicates stay apart.

    Attributes:
        kind: independent or paired for two groups, factorial for a model, and repeated for
            either if its samples come in blocks that the test must allow for.
        unit: The unit of each sample image.
        level: The group of each unit.
        sides: For two groups, the control units and the treated units, pair by pair if paired.
        model: Unless the kind is independent or paired, what is fitted.
        sheet: The sample sheet with a row per unit, if there is a model.
    """

    kind: str
    unit: Ints
    level: Ints
    sides: tuple[Ints, Ints] | None = None
    model: Model | None = None
    sheet: pd.DataFrame | None = None

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """For two groups, the control's columns and the treatment's."""
        assert self.sides is not None
        return values[:, self.sides[0]], values[:, self.sides[1]]


@dataclass(frozen=True, eq=False)
class Design(Frozen):
    """The groups, samples, blocks and model that were worked out from a sample sheet.

    Get it as ``experiment.design``. It is frozen; ``experiment.with_options`` gives another. Its
    arrays have an entry per sample image. Internal standards are not sample images.

    Attributes:
        images: Each one's column in the table.
        standards: The column of the standard on its gel, if there are standards.
        level: Its group, as a position in ``levels``. The control is 0.
        sample: Its biological sample. Technical replicates share one.
        blockings: Its subject, tank or gel, for each of these that holds several samples.
        shared_gel: Its gel, if every gel holds one image of each of two groups.
        visits: The levels of the sheet's column ``time``, in order.
        formula: What is tested, or None for just two groups. Random factors are not among its terms.
        widened: With allowances for the sheet, all that is fitted. Its further terms are not tested.
        subject: The sheet's column of subjects, whether named or recognised.
        nested: The random factors of the formula.
        standard_sets: For each gel with several standards, their columns. Their mean is used, and
            ``standards`` has the first.

    Examples:
        >>> import dige_compare as dc
        >>> design = dc.simulate(spots=50, per_group=2, replicates=2).experiment.design
        >>> design.levels
        ('control', 'treated')
        >>> design.level.tolist()
        [0, 0, 0, 0, 1, 1, 1, 1]
        >>> design.sample.tolist()  # each sample was run on two gels
        [0, 0, 1, 1, 2, 2, 3, 3]
    """

    sheet: pd.DataFrame
    group: str
    levels: tuple[str, ...]
    images: Ints
    standards: Ints | None
    level: Ints
    sample: Ints
    blockings: tuple[Blocking, ...] = ()
    shared_gel: Ints | None = None
    formula: Formula | None = None
    time: str | None = None
    visits: tuple[str, ...] = ()
    correlation: str | None = None
    subject: str | None = None
    nested: tuple[str, ...] = ()
    contrasts: tuple[Wish, ...] = ()
    standard_sets: tuple[tuple[int, ...], ...] = ()
    widened: Formula | None = None

    @property
    def block(self) -> Ints | None:
        """The subject, pair, tank or gel whose samples are not independent, if there is one."""
        firm = [blocking for blocking in self.blockings if not blocking.soft] or self.blockings
        return min(firm, key=lambda blocking: blocking.count).codes if firm else None

    def is_technical(self, term: str) -> bool:
        """Tell the terms that are in a model only to be allowed for.

        Returns:
            Whether this term is named like a batch or a dye, and is not the group.

        Examples:
            >>> import dige_compare as dc
            >>> dc.simulate(spots=50).experiment.design.is_technical("batch")
            True
        """
        named = term.casefold() in _TECHNICAL or (":" not in term and (batch(term) or dye(term)))
        return named and term != self.group

    def standards_of(self, image: int) -> tuple[int, ...]:
        """Find the internal standards on the gel of the sample image at this position.

        Returns:
            Their columns in the experiment's volumes; none if it has no standards.

        Examples:
            >>> import dige_compare as dc
            >>> experiment = dc.simulate(design="dige", spots=50).experiment
            >>> (column,) = experiment.design.standards_of(0)
            >>> experiment.samples["group"].iloc[column]
            'standard'
        """
        if self.standards is None:
            return ()
        first = int(self.standards[image])
        return next((columns for columns in self.standard_sets if first in columns), (first,))

    @property
    def has_gel_effect(self) -> bool:
        """Whether the gel is a random block, for the noise that the samples on it share."""
        return any(blocking.soft for blocking in self.blockings)

    @property
    def has_replicates(self) -> bool:
        """Whether any biological sample has several images."""
        return bool(self.sample.max() + 1 < len(self.sample))

    @property
    def has_groups(self) -> bool:
        """False for a regression, where the column that stands in for the groups is a covariate."""
        return self.formula is None or self.group in self.formula.levels

    @cached_property
    def _layouts(self) -> dict[tuple[bool, bool, bool], Layout]:
        return {}

    def layout(
        self, replicates: str = "average", *, fixed_subjects: bool = False, gels: bool = True
    ) -> Layout:
        """Arrange the images into the units that a test compares.

        Args:
            replicates: "average" makes each biological sample a unit, and "independent" each image.
            fixed_subjects: Take subjects as fixed blocks, where the model allows that.
            gels: Allow for the gel effect. It is left out anyway where replicates stay apart.

        Returns:
            A layout with the ``unit`` of each sample image, the ``level`` of each unit, and its
            ``kind``: independent, paired, factorial or repeated.

        Examples:
            >>> import dige_compare as dc
            >>> dc.simulate(design="paired", spots=50).experiment.design.layout().kind
            'paired'
        """
        apart = replicates == "independent" and self.has_replicates
        key = apart, fixed_subjects, gels and self.has_gel_effect and not apart
        if key not in self._layouts:
            self._layouts[key] = self._lay_out(*key)
        return self._layouts[key]

    def _lay_out(self, apart: bool, fixed_subjects: bool, gels: bool) -> Layout:
        unit = np.arange(len(self.sample)) if apart else self.sample
        first = np.unique(unit, return_index=True)[1]
        level = self.level[first]
        blockings = [x for x in self.blockings if gels or not x.soft]
        if apart and blockings:
            if self.shared_gel is None or self.nested:
                raise InputError(
                    "Replicates of paired, nested or repeated samples cannot be kept apart unless "
                    "each gel holds one pair. Use `--replicates average`.",
                    code="replicates-in-blocks",
                    fix={"replicates": "average"},
                )
            blockings = [Blocking("gel", self.shared_gel)]
        blockings = [replace(x, codes=codes(x.codes[first])) for x in blockings]
        sides = np.flatnonzero(level == 0), np.flatnonzero(level == 1)
        plain = self.formula is None and self.widened is None
        if plain and not blockings:
            return Layout("independent", unit, level, sides)
        if plain and not gels:
            pair = blockings[0].codes
            _, left, right = np.intersect1d(pair[sides[0]], pair[sides[1]], return_indices=True)
            return Layout("paired", unit, level, (sides[0][left], sides[1][right]))
        sheet = self.sheet.iloc[first].copy()
        if self.has_groups:
            sheet[self.group] = np.array(self.levels)[level]
        model = self._with_blocks(self._model(sheet), sheet, blockings, fixed_subjects)
        kind = "repeated" if model.blockings else "factorial"
        return Layout(kind, unit, level, sides if self.formula is None else None, model, sheet)

    @property
    def tested_formula(self) -> Formula:
        """The formula, also for a plain comparison of two groups."""
        return self.formula or crossing({self.group: self.levels})

    @property
    def fitted_formula(self) -> Formula:
        """The tested terms, and then those that are only allowed for."""
        return self.widened or self.tested_formula

    @property
    def sides(self) -> tuple[str, str | None]:
        """The control, and the treatment if there is just one."""
        return self.levels[0], self.levels[1] if len(self.levels) == 2 else None

    @property
    def text(self) -> str:
        """The formula of what is tested."""
        return self.tested_formula.text

    @property
    def cells(self) -> Ints:
        """Each sample image's combination of the tested factors, apart from the visits."""
        factors = [x for x in self.tested_formula.levels if x not in (self.time, self.subject)]
        return codes(self.level, *(self.sheet[name] for name in factors))

    @property
    def unused_columns(self) -> list[str]:
        """The sheet's columns that are neither the groups, nor the subjects, nor in the model."""
        used = {self.group, self.subject, self.time, *self.fitted_formula.variables, *self.nested}
        return [name for name in self.sheet.columns if name not in used]

    def _model(self, sheet: pd.DataFrame) -> Model:
        formula = self.fitted_formula
        model = build(formula, sheet)
        check_estimable(model)
        contrasts = tuple(build_contrast(wish, formula, sheet, model) for wish in self.contrasts)
        count = len(self.tested_formula.terms)
        untested = (replace(term, tested=False) for term in model.terms[count:])
        return replace(model, terms=(*model.terms[:count], *untested), contrasts=contrasts)

    def _with_blocks(
        self, model: Model, sheet: pd.DataFrame, blockings: list[Blocking], fixed: bool
    ) -> Model:
        if not blockings or blockings[0].soft:
            return replace(model, blockings=tuple(blockings))
        if fixed and self.correlation is None and len(blockings) == 1:
            blocked = with_fixed(model, blockings[0])
            if not lost_terms(blocked):
                return blocked
        subject = blockings[0].codes
        return replace(
            model,
            subject=subject,
            visit=self._visits(sheet, subject),
            correlation=self.correlation,
            blockings=tuple(blockings),
            timed=len(blockings) == 1 and self.time in self.fitted_formula.levels,
        )

    def _visits(self, sheet: pd.DataFrame, subject: Ints) -> Ints:
        if self.time is None:
            if self.correlation not in (None, "compound"):
                raise InputError(
                    f"The {self.correlation} correlation needs to know the visits. Name the "
                    "sheet's column with `--time`.",
                    code="needs-visits",
                )
            return np.asarray(pd.Series(subject).groupby(subject).cumcount())
        visit = pd.Index(self.visits).get_indexer(pd.Index(sheet[self.time]))
        if codes(subject, visit).max() + 1 < len(visit):
            raise InputError(
                f"Some subject has two different samples at one level of {self.time!r}. "
                "Name a column that tells its visits apart with `--time`.",
                code="duplicate-visits",
            )
        return visit
