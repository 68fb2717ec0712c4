"""What an analysis allowed for in the values, a line each."""

from collections.abc import Iterator

from dige_compare.analysis.settings import Settings
from dige_compare.analysis.stages import Stages
from dige_compare.common.errors import Notice, notice


def allowed_lines(stages: Stages, asked: Settings, settings: Settings) -> Iterator[Notice]:
    """``asked`` are the settings as they were given, and ``settings`` as they ran."""
    allowed = stages.allowed(settings)
    details = next(iter(stages.statistics(settings).values())).details
    facts = (
        (
            "gaps",
            "ignore",
            "gap_limit" in details,
            "values that are missing because they are faint",
        ),
        ("prior", "constant", "prior_trend" in details, "noise that depends on intensity"),
        ("weights", "none", allowed.groups or allowed.noisy is not None, "unequal noise"),
        ("specks", "keep", allowed.specks is not None, "specks"),
        ("hidden", "none", allowed.patterns, "patterns that the gels share"),
        ("curve", "keep", allowed.curve, "a curve along intensity"),
    )
    for name, overruled, used, what in facts:
        if used and asked.test == "auto":
            yield notice(f"Allowed for {what}.", code="allowed", fix={name: overruled})
