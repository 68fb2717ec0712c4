"""A doubt about the gels, and the ways to act on it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dige_compare.analysis.fitting import is_automatic, published_choice
from dige_compare.analysis.result import Result
from dige_compare.common.errors import InputError, Notice, collect_warnings, listing, notice
from dige_compare.common.spelling import setting

Calls = dict[str, set[int]]


@dataclass(frozen=True)
class Action:
    """A remedy that suits this experiment.

    Attributes:
        label: What it does, in a few words.
        options: The arguments of ``analyze`` that do it. Those of ``ignore`` add to
            the images that are left out already, and the others replace what was given.
        outcome: What it would change, as a clause.
        subjects: In a result of version 0.3, any column ``subject`` for the sample sheet, by image.

    Examples:
        >>> Action("Leave out 'b3'", {"ignore": ("b3",)}, "the calls would be the same").options
        {'ignore': ('b3',)}
    """

    label: str
    options: Mapping[str, Any] = field(hash=False)
    outcome: str
    subjects: Mapping[str, str] = field(default_factory=dict, hash=False)

    @property
    def flags(self) -> str:
        """The options, as a message names them."""
        return " and ".join(setting(*option) for option in self.options.items())


@dataclass(frozen=True)
class Finding:
    """A doubt about the gels. Its text is the whole warning.

    Attributes:
        kind: The warning's code: noisy, missing, mislabelled, repeats, quiet-group, noisy-group,
            batch or hidden.
        images: The images in doubt. A whole group or batch names none.
        problem: What is wrong, in a sentence.
        evidence: The figures that show it.
        remedy: What to do.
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
        object.__setattr__(self, "remedy", notice(self.remedy))

    def __str__(self) -> str:
        return f"{self.problem} {self.evidence} {self.remedy}"

    @property
    def notice(self) -> Notice:
        fixes = [action.options for action in self.actions if not action.subjects]
        warning = notice(str(self), code=self.kind, fix=fixes, supersedes=self.supersedes)
        warning.settings = notice(self.remedy).settings  # its text is spelled already
        return warning


def by_the_default(result: Result) -> tuple[str, tuple[Action, ...]]:
    """For a test that was named, a sentence to add to a remedy, and its action."""
    if is_automatic(result.pipeline):
        return "", ()
    if published_choice(result.pipeline):  # with it, `--test auto` would change nothing
        return " The default analysis allows for this.", ()
    action = Action("Use the default test", {"test": "auto"}, "it allows for what the gels show")
    return f" {action.flags} allows for this.", (action,)


def with_design(result: Result, label: str, outcome: str, **options: Any) -> tuple[Action, ...]:
    """The action, if these options give a design."""
    with suppress(InputError), collect_warnings():
        result.experiment.with_options(**options)
        return (Action(label, options, outcome),)
    return ()


def _called(result: Result) -> Calls:
    """The called spots of each term, by position, since ids may repeat."""
    spots, group = result.spots, result.experiment.design.group
    terms = spots.groupby("term", sort=False) if "term" in spots else [(group, spots)]
    return {str(term): set(np.flatnonzero(rows["call"] != "none").tolist()) for term, rows in terms}


def _change(before: Calls, after: Calls) -> str:
    changes = [
        f"{len(new):,}{f' for {term}' * (len(before) > 1)} "
        f"{'as now' if len(new) == len(old) else f'instead of {len(old):,}'} "
        f"({len(new - old):,} gained, {len(old - new):,} lost)"
        for term, old in before.items()
        if (new := after.get(term, old)) != old
    ]
    return f"the calls would be {', and '.join(changes) or 'the same'}"


def without(result: Result, images: tuple[str, ...]) -> Action | None:
    """Run the analysis again without these images. None if that fails."""
    with suppress(InputError), collect_warnings():
        experiment = result.experiment.without(*images)
        other = replace(result.pipeline, draws=1).run(experiment, seed=result.seed)
        outcome = _change(_called(result), _called(other))
        return Action(f"Leave out {listing(images)}", {"ignore": images}, outcome)
    return None
