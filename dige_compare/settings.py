"""The choice of steps in a pipeline, checked, and fitted to an experiment's design."""

from dataclasses import dataclass, replace
from typing import Any, Self

from dige_compare import methods
from dige_compare.design.structure import Design, Layout
from dige_compare.errors import InputError, unknown, warn
from dige_compare.experiment import Experiment


def check_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_share(name: str, value: float) -> None:
    if not isinstance(value, int | float) or not 0 < value < 1:
        raise InputError(
            f"{name} must lie between 0 and 1 (a share, not a percentage), not {value!r}."
        )


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The fields of a Pipeline, which documents them."""

    normalize: str = "auto"
    transform: str = "log2"
    replicates: str = "average"
    select: str = "all"
    impute: str = "none"
    test: str = "moderated"
    null: str = "theoretical"
    adjust: str = "bh"
    alpha: float = 0.05
    min_observed: int = 2
    min_gels: int = 0
    neighbours: int = 10
    draws: int = 1000
    preset: str | None = None

    def __post_init__(self) -> None:
        choices: tuple[tuple[str, Any, Any], ...] = (
            ("normalization", self.normalize, ("auto", *methods.NORMALIZATIONS)),
            ("transform", self.transform, methods.TRANSFORMS),
            ("handling of replicates", self.replicates, methods.REPLICATES),
            ("selection", self.select, methods.SELECTIONS),
            ("imputation", self.impute, methods.IMPUTATIONS),
            ("test", self.test, methods.TESTS),
            ("null", self.null, methods.NULLS),
            ("adjustment", self.adjust, methods.ADJUSTMENTS),
            ("preset", self.preset or methods.PRESETS[0], methods.PRESETS),
        )
        for what, name, allowed in choices:
            if name not in tuple(allowed):
                raise unknown(what, name, allowed)
        check_share("alpha", self.alpha)
        for name, least in ("min_observed", 1), ("min_gels", 0), ("neighbours", 1), ("draws", 1):
            check_whole(name.replace("_", "-"), getattr(self, name), least)

    def __str__(self) -> str:
        steps = [self.normalize]
        if self.transform != "log2":
            steps.append("no log" if self.transform == "none" else self.transform)
        if self.replicates != "average":
            steps.append("replicates independent")
        if self.impute != "none":
            steps.append(self.impute)
        return " / ".join([*steps, self.test, self.null, self.adjust])

    def _layout(self, design: Design) -> Layout:
        return design.layout(self.replicates, fixed_subjects=self.test.startswith("moderated"))

    def _options(self, step: str) -> dict[str, Any]:
        """The settings behind Artigaud's Table 2, which the paper does not state."""
        if self.preset is None:
            return {}
        options: dict[str, dict[str, Any]] = {
            "sam": {"s0": 0.9},
            "storey": {"pi0_method": "bootstrap"},
            "pounds-cheng": {"sides": 1, "discrete": self.test != "welch", "monotone": False},
        }
        return options.get(step, {})

    def _fitted_to(self, experiment: Experiment) -> Self:
        """The steps as they will really run on this experiment."""
        design = experiment._design
        normalize, transform, null = self.normalize, self.transform, self.null
        if normalize == "auto":
            on_ratios = experiment.ratios or design.standards is not None
            normalize = "median" if on_ratios else "quantile"
            if experiment._source.normalized and not on_ratios:
                warn(
                    "The vendor has normalized these values already. Normalizing them again can "
                    "add false calls if most real changes go one way; compare with --normalize none."
                )
        if methods.NORMALIZATIONS[normalize].gives_logs and transform != "log2":
            warn(f"VSN includes its own transform, so --transform {transform} does not apply.")
            transform = "log2"

        kind, test = self._layout(design).kind, methods.TESTS[self.test]
        test = methods.TESTS[dict(test.counterparts).get(kind, test.name)]
        if kind not in test.paths:
            suited = [name for name, other in methods.TESTS.items() if kind in other.paths]
            raise InputError(
                f"--test {test.name} does not suit this design, which is {kind}. Use "
                f"{' or '.join(suited)}. To compare just two groups, name them with --control "
                "and --treatment."
            )
        if test.name != self.test:
            warn(f"The design is {kind}, so {test.summary} stands in for --test {self.test}.")
        if not test.has_null and null != "empirical":
            warn(f"--test {test.name} has no theoretical null, so the empirical null is used.")
            null = "empirical"
        if null == "empirical" and design.formula is not None:
            raise InputError(
                "An empirical null needs a comparison of two groups. Use --null theoretical."
            )
        replicates = self.replicates if design.has_replicates else "average"
        return replace(
            self,
            normalize=normalize,
            transform=transform,
            replicates=replicates,
            test=test.name,
            null=null,
        )
