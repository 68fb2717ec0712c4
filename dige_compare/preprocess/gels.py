"""What a normalization is told about the gels, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Plan:
    """What the normalization on stable spots needs of a design.

    Attributes:
        images: The columns that hold samples. The next three have an entry for each of these.
        standards: The column of the standard on its gel, if there are standards.
        unit: Its subject, pair or sample. Images of different units are independent.
        effects: Its value in each column of the model, by name, without the intercept.
        ratios: Whether the values are ready ratios, which say nothing of a spot's intensity.
        reference: The spots that are known not to change, if any are.
    """

    images: Ints
    standards: Ints | None
    unit: Ints
    effects: dict[str, Floats]
    ratios: bool = False
    reference: Flags | None = None

    @classmethod
    def independent(cls, groups: Ints) -> "Plan":
        """Each gel is a sample of its own, and group 0 is the control."""
        columns = np.arange(len(groups))
        effects = {
            f"group {code + 1} over group 1": (groups == code) * 1.0
            for code in range(1, groups.max() + 1)
        }
        return cls(columns, None, columns, effects)


@dataclass(frozen=True, eq=False)
class Gels:
    """Each column's group from 0, with the internal standards as a group of their own.

    Without a ``plan``, each gel is a sample of its own.
    """

    groups: Ints
    plan: Plan | None = None


@dataclass(frozen=True, eq=False)
class Matching:
    """What a normalization on stable spots rested on.

    Attributes:
        support: Per spot, from 0 to 1, how fully it counted as unchanged.
        shifts: Per effect, the log2 difference that was taken out of a typical spot.
        imbalance: Per effect, the median log2 change that is left. Matching the gels on all
            spots would have taken that out too.
    """

    support: Floats
    shifts: dict[str, float]
    imbalance: dict[str, float]


@dataclass(frozen=True, eq=False)
class Normalized:
    """``matching`` is worked out on request, since trials have no use for it."""

    values: Floats
    matching: Callable[[], Matching] | None = None
