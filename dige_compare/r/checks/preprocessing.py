"""Checks of normalizations, transforms, the averaging of replicates, and imputations."""

from dataclasses import replace

from dige_compare.analysis import standalone
from dige_compare.r.cases import Case
from dige_compare.r.check import Check, Outputs
from dige_compare.stats import methods
from dige_compare.stats.replicates import average


def _normalize(
    name: str, reference: str, call: str, tolerance: float = 1e-10, *, defined: bool = False
) -> Check:
    def side(case: Case) -> Outputs:
        key = "logs" if methods.normalization(name).gives_logs else "values"
        return {key: standalone.normalize(case["x"], name, groups=case["groups"])}

    check = Check("normalize", name, "volumes", reference, call, side, tolerance, defined=defined)
    return replace(check, fragile=name in ("vsn", "vsn-converged", "cyclic-loess"))


def _transform(name: str, reference: str, call: str) -> Check:
    def side(case: Case) -> Outputs:
        return {"logs": methods.TRANSFORMS[name].function(case["x"])}

    return Check("transform", name, "volumes", reference, call, side, 1e-12, defined=name != "log2")


def _impute(name: str, reference: str, call: str) -> Check:
    def side(case: Case) -> Outputs:
        x, groups = case["x"], case["groups"]
        return {"logs": standalone.impute(x, name, groups=groups, neighbours=case["k"])}

    knn = name == "knn"
    return Check("impute", name, "gaps", reference, call, side, 1e-9, fragile=knn, defined=not knn)


CHECKS = (
    _normalize(
        "stable",
        "stats::approx",
        "normalize_stable(x, outer(groups, unique(groups)[-1], `==`) + 0)",
        1e-8,
        defined=True,
    ),
    _normalize("cyclic-loess", "limma::normalizeCyclicLoess", "normalize_cyclic_loess(x)", 1e-6),
    _normalize("quantile", "limma::normalizeQuantiles", "normalize_quantile(x)"),
    _normalize("none", "base::identity", "x", defined=True),
    _normalize("median", "limma::normalizeMedianValues", "normalize_median(x)"),
    _normalize("total", "base::colSums", "normalize_total(x)", defined=True),
    _normalize("experiment-total", "base::sum", "x / sum(x, na.rm = TRUE)", defined=True),
    _normalize("group-total", "stats::ave", "normalize_group_total(x, groups)", defined=True),
    _normalize("vsn", "vsn::justvsn", "normalize_vsn(x)", 1e-6),
    _normalize("vsn-converged", "vsn::justvsn", "normalize_vsn_converged(x)", 1e-6),
    _transform("log2", "base::log2", "log2(x)"),
    _transform("arsinh", "base::asinh", "asinh(x) / log(2) - 1"),
    _transform("none", "base::identity", "x"),
    Check(
        "replicates",
        "average",
        "replicates",
        "base::rowMeans",
        "average_replicates(x, sample)",
        lambda case: {"logs": average(case["x"], case["sample"])},
        1e-12,
        defined=True,
    ),
    _impute("none", "base::identity", "x"),
    _impute("knn", "impute::impute.knn", "impute_knn(x, k)"),
    _impute("knn-correlation", "stats::cor", "impute_knn_correlation(x, k)"),
    _impute("pcr", "stats::prcomp", "impute_pcr(x)"),
    _impute("multiple", "stats::prcomp", "impute_multiple(x, bootstrap)"),
    _impute("minimum", "base::min", "replace(x, is.na(x), min(x, na.rm = TRUE))"),
    _impute("group-minima", "base::min", "impute_minima(x, groups, uniform)"),
    _impute("gel-minima", "base::min", "impute_minima(x, 0 * groups, uniform)"),
)
