"""The table of checks: each method here and in R, with a module for each kind of step.

The Python side finds its method through the table that pipelines use.
"""

from dige_compare.r.check import Check
from dige_compare.r.checks import exploration, models, multiplicity, preprocessing, two_groups
from dige_compare.stats.methods import Step

__all__ = ["CHECKS", "Check", "find"]

CHECKS = (
    *preprocessing.CHECKS,
    *two_groups.CHECKS,
    *models.CHECKS,
    *two_groups.PRIOR_CHECKS,
    *multiplicity.CHECKS,
    *exploration.CHECKS,
)


def find(step: str, name: Step, variant: str = "") -> Check:
    return next(x for x in CHECKS if (x.step, x.name, x.variant) == (step, name, variant))
