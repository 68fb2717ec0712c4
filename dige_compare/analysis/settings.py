"""The options of a pipeline, each declared once.

Pipeline, the command line, the grid of compare and the keys of the stages all follow from these
declarations. The command line starts with this module, so it must not import pandas.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from enum import IntEnum
from functools import partial
from math import inf
from numbers import Integral, Real
from typing import Any

from dige_compare.common.errors import InputError, Spots, check_share, check_whole, unknown
from dige_compare.common.spelling import setting
from dige_compare.stats import methods
from dige_compare.stats.methods import Step, name_of


class Stage(IntEnum):
    """The stages of a pipeline, in order. An option acts on its own stage and the later ones."""

    NORMALIZE = 1
    PREPARE = 2
    MODEL = 3
    TEST = 4
    NULL = 5
    CALL = 6
    REPEAT = 7  # only analyze repeats a pipeline, so compare has no such options


@dataclass(frozen=True)
class Option:
    """One option of a pipeline.

    Attributes:
        stage: The first stage that reads it. Earlier stages cannot see it.
        help: A sentence for --help and for the docstring of Pipeline.
        choices: The names that it takes.
        noun: What an error calls a choice, as in "Unknown imputation".
        check: Gets the option's name for messages and a value that is not among the choices.
            It raises InputError, or may return another form of the value to keep.
        axis: Whether compare takes a list of values, and runs each.
        label: How a pipeline's name shows a value other than the default. An axis always has one.
        always_named: Whether a pipeline's name shows the default too.
        metavar: What stands for the value in --help. A FILE is an input of the run.
        by_preset: Whether Settings takes the preset's value where none is given.
    """

    default: Any
    stage: Stage
    help: str
    choices: Collection[str] = ()
    noun: str = ""
    check: Callable[[str, Any], Any] | None = None
    axis: bool = False
    label: Callable[[Any], str] | None = None
    always_named: bool = False
    metavar: str = "NAME"
    by_preset: bool = False

    def checked(self, name: str, value: Any) -> Any:
        if name in methods.KINDS and callable(value):
            return methods.as_step(name, value)
        implied = self.default, methods.OWN if name == "adjust" else None
        if isinstance(value, str) and value in (*self.choices, *implied):
            return value
        if self.check is not None:
            return value if (kept := self.check(setting(name), value)) is None else kept
        if not value and self.default is None:
            return None
        raise unknown(self.noun or name, value, self.choices)

    def in_name(self, name: str, value: Any, implied: Any) -> str:
        """Its part of a pipeline's name, which may be empty."""
        if self.always_named:
            return name_of(value)
        if value == implied:
            return ""
        if self.label and value not in (self.default, "auto"):
            return self.label(value)
        return f"{name} {value}" * (self.axis or name in BY_TEST)

    def description(self, name: str) -> str:
        choices = f" One of {', '.join(self.choices)}." * bool(self.choices and not self.check)
        default = self.default
        if name in BY_TEST:
            default = f"{BY_TEST[name]} with the test auto, and otherwise {default}"
        return f"{self.help}{choices}" + f" Default: {default}." * bool(default)


BY_TEST = dict(methods.TESTS["auto"].implies)


class _Unnamed(int):
    """A default that can be told from the same number when a user names it."""


def option(default: Any, stage: Stage, help: str, *, unnamed: bool = False, **more: Any) -> Any:
    """A field of Settings. The arguments are those of Option. A test may imply an ``unnamed`` one."""
    declared = Option(default, stage, help, **more)
    default = _Unnamed(default) if declared.by_preset else default
    default = methods.Unnamed(default) if unnamed else default
    return field(default=default, metadata={"option": declared})


def _fold(name: str, fold: object) -> float:
    if isinstance(fold, bool) or not isinstance(fold, Real) or not 1 <= float(fold) < inf:
        raise InputError(
            f"{name} must be a fold change of at least 1, such as 1.5, not {fold!r}. It holds in "
            "both directions, and is no logarithm.",
            code="bad-number",
        )
    return float(fold)


def _patterns(name: str, count: object) -> str | int:
    if isinstance(count, str) and count.isdecimal():
        count = int(count)
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 0:
        raise InputError(
            f"{name} must be none, auto or a number of patterns, not {count!r}.", code="bad-number"
        )
    return int(count) or "none"


def _spot_ids(_: str, spots: Spots) -> tuple[str, ...]:
    from dige_compare.io.samples import spot_ids  # it loads pandas, which --help does without

    return spot_ids(spots)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The fields of a Pipeline, in the order of its name."""

    normalize: Step = option(
        "auto",
        Stage.NORMALIZE,
        "How the gels are made comparable. auto is stable, on the spots that do not change.",
        choices=methods.NORMALIZATIONS,
        noun="normalization",
        axis=True,
        always_named=True,
    )
    reference_spots: Spots = option(
        (),
        Stage.NORMALIZE,
        "Spots that are known not to change. The gels are then normalized on these.",
        check=_spot_ids,
        metavar="FILE",
    )
    transform: str = option(
        "log2",
        Stage.NORMALIZE,
        "The scale on which the spots are tested.",
        choices=methods.TRANSFORMS,
        axis=True,
        label=lambda name: "no log" if name == "none" else name,
    )
    replicates: str = option(
        "average",
        Stage.PREPARE,
        "What becomes of technical replicates.",
        choices=("average", "independent"),
        noun="handling of replicates",
        axis=True,
    )
    min_observed: int = option(
        2,
        Stage.PREPARE,
        "The measured values that a spot needs in each group to be tested. The limma presets "
        "take 0, so that every spot counts in the prior.",
        check=partial(check_whole, least=0),
        metavar="N",
        by_preset=True,
    )
    min_gels: int = option(
        0,
        Stage.PREPARE,
        "The images that a spot must be on, over all groups.",
        check=partial(check_whole, least=0),
        metavar="N",
    )
    select: str = option(
        "all",
        Stage.PREPARE,
        "With presence, a sample counts only if most of its replicates have the spot.",
        choices=("all", "presence"),
        noun="selection",
    )
    impute: Step = option(
        "none",
        Stage.PREPARE,
        "How gaps are filled.",
        choices=methods.IMPUTATIONS,
        noun="imputation",
        axis=True,
        label=name_of,
    )
    gaps: str = option(
        "ignore",
        Stage.PREPARE,
        "With model, a gap counts as evidence that a spot is faint, as far as the table shows that.",
        choices=("ignore", "model"),
        noun="handling of gaps",
        axis=True,
        label=lambda _: "gaps modelled",
        unnamed=True,
    )
    neighbours: int = option(
        10,
        Stage.PREPARE,
        "k of the nearest-neighbour imputations.",
        check=partial(check_whole, least=1),
        metavar="N",
    )
    test: Step = option(
        "auto",
        Stage.MODEL,
        "The statistic. auto is the moderated test, allowing for what the sheet and the gels show. "
        "Any other runs as published.",
        choices=methods.TESTS,
        axis=True,
        always_named=True,
    )
    prior: str = option(
        "constant",
        Stage.TEST,
        "The moderated tests' prior on the spots' variances.",
        choices=methods.PRIORS,
        axis=True,
        label="{} prior".format,
        unnamed=True,
    )
    weights: str = option(
        "none",
        Stage.MODEL,
        "With auto, noisy groups and very noisy gels get less weight. With gels, each gel gets its own.",
        choices=("none", "auto", "gels"),
        unnamed=True,
        axis=True,
        label=lambda _: "gel weights",
    )
    hidden: str | int = option(
        "none",
        Stage.MODEL,
        "Allow for batches that nobody wrote down: none, auto, or a number of patterns.",
        choices=("none", "auto"),
        check=_patterns,
        axis=True,
        metavar="none|auto|N",
        unnamed=True,
    )
    specks: str = option(
        "keep",
        Stage.MODEL,
        "With limit, a single value that lies far outside all others of its spot is drawn in.",
        choices=("keep", "limit"),
        noun="handling of specks",
        axis=True,
        unnamed=True,
    )
    curve: str = option(
        "keep",
        Stage.MODEL,
        "With remove, a difference that all spots of like intensity share, as under saturation, is no change.",
        choices=("keep", "remove"),
        noun="handling of a curve",
        axis=True,
        unnamed=True,
    )
    min_fold: float = option(
        1.0,
        Stage.TEST,
        "The moderated tests ask whether a change exceeds this fold, such as 1.5, up or down.",
        check=_fold,
        label="over {:g}-fold".format,
        metavar="FOLD",
    )
    df: str = option(
        "small-sample",
        Stage.MODEL,
        "asymptotic gives repeated measures the large-sample tests of R's gls and nparLD.",
        choices=("small-sample", "asymptotic"),
    )
    null: str = option(
        "theoretical",
        Stage.NULL,
        "Where the p-values come from. An empirical null is fitted to the statistics themselves.",
        choices=("theoretical", "empirical"),
        axis=True,
        always_named=True,
    )
    adjust: Step = option(
        methods.UNNAMED,
        Stage.CALL,
        "The correction for testing many spots. Unless it is named, a test of yours may bring its own.",
        choices=methods.ADJUSTMENTS,
        noun="adjustment",
        axis=True,
        always_named=True,
    )
    comparisons: str = option(
        "separate",
        Stage.CALL,
        "With together, bh holds its rate for the list of all comparisons, and not only for each.",
        choices=("separate", "together"),
        noun="handling of comparisons",
        unnamed=True,
    )
    alpha: float = option(
        0.05,
        Stage.CALL,
        "A spot is called if its adjusted p-value is at most this. A preset brings its own.",
        check=check_share,
        metavar="RATE",
    )
    preset: str | None = option(
        None, Stage.MODEL, "The settings of a paper, or plain limma.", choices=methods.PRESETS
    )
    draws: int = option(
        1000,
        Stage.REPEAT,
        "How often a random imputation is repeated.",
        check=partial(check_whole, least=1),
        metavar="N",
    )

    def __post_init__(self) -> None:
        preset = methods.preset(OPTIONS["preset"].checked("preset", self.preset))
        for name, declared in OPTIONS.items():
            if isinstance(value := getattr(self, name), _Unnamed):
                value = preset.settings.get(name, declared.default)
            elif name in BY_TEST and isinstance(value, methods.Unnamed):
                value = methods.Unnamed(self.implied(name))
            object.__setattr__(self, name, declared.checked(name, value))
        if self.adjust is methods.UNNAMED or self.adjust == methods.OWN:
            object.__setattr__(self, "adjust", methods.OWN if callable(self.test) else "bh")

    def implied(self, name: str) -> Any:
        """The value that an option has in this pipeline unless it is named.

        Returns:
            Its default, or what ``test="auto"`` puts in the place of that.

        Examples:
            >>> import dige_compare as dc
            >>> dc.Pipeline().implied("gaps"), dc.Pipeline(test="moderated").implied("gaps")
            ('model', 'ignore')
        """
        filled = name == "gaps" and self.impute != "none"
        return (
            BY_TEST[name]
            if self.test == "auto" and name in BY_TEST and not filled
            else OPTIONS[name].default
        )

    def __str__(self) -> str:
        parts = (
            x.in_name(name, getattr(self, name), self.implied(name)) for name, x in OPTIONS.items()
        )
        return " / ".join(filter(None, parts))


OPTIONS: dict[str, Option] = {x.name: x.metadata["option"] for x in fields(Settings)}
AXES = tuple(name for name, declared in OPTIONS.items() if declared.axis)
COMPARED = tuple(name for name, declared in OPTIONS.items() if declared.stage < Stage.REPEAT)
