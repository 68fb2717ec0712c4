"""A design in words, so that the user can see what was understood."""

from collections.abc import Iterator

import numpy as np

from dige_compare.experiment.design import Design
from dige_compare.experiment.subjects import if_numbered_anew


def _blocks(design: Design) -> Iterator[str]:
    layout = design.layout()
    if layout.kind == "paired" and layout.sides is not None:
        yield f"The samples form {len(layout.sides[0])} pairs.{if_numbered_anew(design)}"
        return
    for blocking in design.blockings:
        if blocking.soft:
            yield "Samples on one gel share its noise, which the default test allows for."
        elif set(blocking.name.split(":")).intersection(design.nested):
            yield (
                f"{blocking.name} is a random effect with {blocking.count} levels: terms that "
                "vary only between these are tested against them, not against single samples."
            )
        else:
            yield f"Samples of one {blocking.name} are repeated measures."


def describe_design(design: Design, *, guessed: bool) -> Iterator[str]:
    """``guessed`` says that the user did not name the column of subjects."""
    layout = design.layout()
    if design.has_groups:
        sizes = zip(design.levels, np.bincount(layout.level), strict=True)
        yield f"Samples per {design.group}: {', '.join(f'{x} ({n})' for x, n in sizes)}."
    if guessed and design.subject not in (None, "subject"):
        yield (
            f"The column {design.subject!r} is used as the subject, because its values repeat; "
            "`--guess none` leaves it unused."
        )
    if design.has_replicates:
        yield f"{len(design.sample)} images are replicates of {len(layout.level)} samples."
    if design.standards is not None:
        yield "Each image is divided by the internal standard on its gel."
    if design.standard_sets:
        yield (
            f"{len(design.standard_sets)} gel(s) have several standards. Their geometric mean is used."
        )
    if design.formula is not None:
        kinds = (
            f"{name} is a factor with reference {design.formula.levels[name][0]}"
            if name in design.formula.levels
            else f"{name} is a numeric covariate"
            for name in design.formula.variables
        )
        yield f"Model {design.formula.text.strip()}, where {'; '.join(kinds)}."
    yield from _blocks(design)
    for contrast in layout.model.contrasts if layout.model else ():
        control, treatment = contrast.hypothesis.levels or ("", "")
        yield f"Contrast {contrast.hypothesis.name!r} is {treatment} over {control}."
