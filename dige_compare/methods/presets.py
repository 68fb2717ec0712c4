"""The settings of a paper, as data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dige_compare.methods.kinds import Method, table


@dataclass(frozen=True, kw_only=True)
class Preset(Method):
    """The defaults here are those of a run without a preset.

    Attributes:
        settings: What the command analyze takes for the options that are not given.
        grid: What compare runs for the axes that are not given.
        label_free: Whether "auto" is a normalization that does not look at the groups.
        small_samples: Whether tests allow for shared gels, and guard the prior against few df.
        s0: SAM's constant, if it is fixed.
        undefined_is_zero: Whether an empirical null sees an undefined statistic as 0.
        estimation: The fields of multiplicity.estimators.Estimation.
        continuous_tests: If given, the p-values of all other tests count as discrete.
        plain_folds: Whether two-fold changes are counted by plain means, even beside a Huber fit.
    """

    settings: Mapping[str, Any] = field(default_factory=dict)
    grid: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    label_free: bool = False
    small_samples: bool = True
    s0: float | None = None
    undefined_is_zero: bool = False
    estimation: Mapping[str, Any] = field(default_factory=dict)
    continuous_tests: tuple[str, ...] | None = None
    plain_folds: bool = False


PRESETS = table(
    Preset(
        "artigaud",
        "the released code of Artigaud et al. 2013",
        settings={"alpha": 0.1, "test": "moderated-huber", "null": "empirical"},
        grid={
            "normalize": ("vsn", "quantile"),
            "test": ("welch", "moderated-huber", "sam", "efron", "shrinkage"),
            "null": ("empirical",),
            "adjust": ("bh", "strimmer", "pounds-cheng", "storey"),
        },
        label_free=True,
        small_samples=False,
        s0=0.9,
        undefined_is_zero=True,
        estimation={"pi0_method": "bootstrap", "sides": 1, "monotone": False},
        continuous_tests=("welch",),
        plain_folds=True,
    )
)
_NONE = Preset("", "")


def preset(name: str | None) -> Preset:
    """An unknown name is refused where the settings are checked."""
    return PRESETS.get(name or "", _NONE)


def set_by_a_preset(option: str) -> bool:
    """If so, giving an option its default is not the same as leaving it out."""
    return any(option in own.settings for own in PRESETS.values())
