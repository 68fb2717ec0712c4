"""The normalizations and transforms that we ship."""

from typing import TYPE_CHECKING

from dige_compare.methods.kinds import Normalization, Transform, table
from dige_compare.methods.lazy import LazyModule

if TYPE_CHECKING:
    from dige_compare.preprocess import gels, loess, quantile, scaling, stable, vsn
else:
    gels = LazyModule("preprocess.gels")
    loess = LazyModule("preprocess.loess")
    stable = LazyModule("preprocess.stable")
    quantile = LazyModule("preprocess.quantile")
    scaling = LazyModule("preprocess.scaling")
    vsn = LazyModule("preprocess.vsn")


NORMALIZATIONS = table(
    Normalization(
        "stable",
        "normalization on the spots that appear unchanged",
        function=lambda x, of: stable.stable(x, of),
        takes_reference=True,
        uses_groups=True,
    ),
    Normalization(
        "quantile",
        "quantile normalization",
        "bolstad",
        function=lambda x, _: gels.Normalized(quantile.quantile_normalize(x)),
    ),
    Normalization(
        "none", "no normalization", function=lambda x, _: gels.Normalized(x), matches_gels=False
    ),
    Normalization(
        "median",
        "scaling to equal medians",
        function=lambda x, _: gels.Normalized(scaling.median(x)),
        centres_ratios=True,
    ),
    Normalization(
        "total",
        "division by each gel's total volume",
        function=lambda x, _: gels.Normalized(scaling.total(x)),
        gives_fractions=True,
    ),
    Normalization(
        "experiment-total",
        "division by the experiment's total volume",
        "meleth",
        function=lambda x, _: gels.Normalized(scaling.experiment_total(x)),
        matches_gels=False,
        gives_fractions=True,
    ),
    Normalization(
        "group-total",
        "scaling to the median gel total of each group",
        "meleth",
        function=lambda x, of: gels.Normalized(scaling.group_total(x, of.groups)),
        caution="`--normalize group-total` uses the labels, so a chance difference between the "
        "groups' totals shifts every spot. That gives more false calls than alpha says. Prefer "
        "`--normalize stable`.",
        label_free_form="total",
        gives_fractions=True,
        uses_groups=True,
    ),
    Normalization(
        "cyclic-loess",
        "cyclic loess normalization",
        "ballman",
        function=lambda x, _: gels.Normalized(loess.cyclic_loess(x)),
    ),
    Normalization(
        "vsn",
        "variance-stabilizing normalization",
        "huber",
        function=lambda x, _: gels.Normalized(vsn.vsn(x)),
        gives_logs=True,
    ),
    Normalization(
        "vsn-converged",
        "variance-stabilizing normalization, run to its optimum",
        "huber",
        function=lambda x, _: gels.Normalized(vsn.vsn_converged(x)),
        gives_logs=True,
    ),
)

TRANSFORMS = table(
    Transform("log2", "the log2 scale", function=lambda x: scaling.log2(x), logarithm=True),
    Transform(
        "arsinh",
        "the arsinh scale, in log2 units",
        function=lambda x: scaling.arsinh(x),
        linear_near_zero=True,
    ),
    Transform("none", "the linear scale", function=lambda x: x),
)
