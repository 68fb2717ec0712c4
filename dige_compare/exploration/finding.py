"""A doubt about the gels, and the ways to act on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dige_compare.common.spelling import spelled


@dataclass(frozen=True)
class Action:
    """A remedy that was tried on this experiment, and ran.

    Attributes:
        label: What it does, in a few words.
        options: The arguments of ``read`` or ``Pipeline`` that do it. Those of ``ignore`` add to
            the images that are left out already, and the others replace what was given.
        outcome: How the calls would change, as a clause.
        subjects: If not empty, a column ``subject`` for the sample sheet, by image.

    Examples:
        >>> Action("Leave out 'b3'", {"ignore": ("b3",)}, "the calls would be the same").options
        {'ignore': ('b3',)}
    """

    label: str
    options: Mapping[str, Any] = field(hash=False)
    outcome: str
    subjects: Mapping[str, str] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class Finding:
    """A doubt about the gels. Its text is the whole warning.

    Attributes:
        kind: noisy, missing, mislabelled, repeats, quiet-group, noisy-group, batch or hidden.
        images: The images in doubt. A whole group or batch names none.
        problem: What is wrong, in a sentence.
        evidence: The figures that show it.
        remedy: What to do, and how the calls would then change.
        actions: The same remedies as data, with the best first.
        supersedes: The result's warnings that have the same cause, and need not be shown too.
    """

    kind: str
    images: tuple[str, ...]
    problem: str
    evidence: str
    remedy: str
    actions: tuple[Action, ...] = ()
    supersedes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "remedy", spelled(self.remedy))

    def __str__(self) -> str:
        return f"{self.problem} {self.evidence} {self.remedy}"
