"""The priors on the spots' variances that the moderated tests take."""

from dataclasses import dataclass

from dige_compare.methods.kinds import Method, table


@dataclass(frozen=True, kw_only=True)
class PriorKind(Method):
    trend: bool = False  # follows a spot's intensity
    robust: bool = False  # to outlying variances
    by_likelihood: bool = False


PRIORS = table(
    PriorKind("constant", "one prior for all spots"),
    PriorKind("trend", "a prior with a trend", trend=True),
    PriorKind("robust", "a robust prior", robust=True),
    PriorKind("robust-trend", "a robust prior with a trend", trend=True, robust=True),
    PriorKind("unequal-df", "a prior for unequal degrees of freedom", by_likelihood=True),
)
