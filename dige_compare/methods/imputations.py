"""The imputations that we ship."""

from typing import TYPE_CHECKING

from dige_compare.methods.kinds import Imputation, table
from dige_compare.methods.lazy import LazyModule

if TYPE_CHECKING:
    from dige_compare.preprocess import impute, neighbours
else:
    impute = LazyModule("preprocess.impute")
    neighbours = LazyModule("preprocess.neighbours")


IMPUTATIONS = table(
    Imputation("none", "no imputation", function=lambda x, _: x),
    Imputation(
        "knn",
        "the nearest spots by distance",
        "troyanskaya",
        function=lambda x, setting: neighbours.knn(x, setting),
        uses_neighbours=True,
    ),
    Imputation(
        "knn-correlation",
        "the nearest spots by correlation",
        "troyanskaya",
        function=lambda x, setting: neighbours.knn_correlation(x, setting),
        uses_neighbours=True,
    ),
    Imputation(
        "pcr", "principal component regression", function=lambda x, setting: impute.pcr(x, setting)
    ),
    Imputation(
        "multiple",
        "the mean of 20 bootstrapped principal component regressions",
        function=lambda x, setting: impute.multiple(x, setting),
        bootstraps=True,
        uses_seed=True,
    ),
    Imputation(
        "minimum",
        "the lowest value of the experiment",
        "meleth",
        function=lambda x, setting: impute.minimum(x, setting),
        below_detection=True,
    ),
    Imputation(
        "group-minima",
        "random draws from the gel minima of the same group",
        "meleth",
        function=lambda x, setting: impute.group_minima(x, setting),
        uses_seed=True,
        below_detection=True,
        repeats=True,
        uses_groups=True,
    ),
    Imputation(
        "gel-minima",
        "random draws from the minima of all gels",
        "meleth",
        function=lambda x, setting: impute.gel_minima(x, setting),
        uses_seed=True,
        below_detection=True,
        repeats=True,
    ),
)
