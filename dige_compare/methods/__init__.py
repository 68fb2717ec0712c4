"""The kinds of step, each with one typed signature, and the tables of the methods that we ship.

The library, the command line, the grid and ``verify`` all read these tables. Listing them imports
no numerical library.
"""

from dige_compare.methods.adjustments import ADJUSTMENTS
from dige_compare.methods.imputations import IMPUTATIONS
from dige_compare.methods.kinds import Step, name_of
from dige_compare.methods.lookup import (
    KINDS,
    adjustment,
    as_step,
    imputation,
    normalization,
    steps,
    test,
)
from dige_compare.methods.normalizations import NORMALIZATIONS, TRANSFORMS
from dige_compare.methods.presets import PRESETS, preset, set_by_a_preset
from dige_compare.methods.priors import PRIORS
from dige_compare.methods.testing import TESTS

__all__ = [
    "ADJUSTMENTS", "IMPUTATIONS", "KINDS", "NORMALIZATIONS", "PRESETS", "PRIORS", "TESTS",
    "TRANSFORMS", "Step", "adjustment", "as_step", "imputation", "name_of", "normalization", "preset",
    "set_by_a_preset", "steps", "test",
]  # fmt: skip
