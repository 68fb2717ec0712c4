"""Checks of normalizations, transforms, the averaging of replicates, and imputations."""

from dige_compare.analysis import standalone
from dige_compare.r.cases import Case
from dige_compare.r.check import Check, Outputs, Side
from dige_compare.stats import methods
from dige_compare.stats.replicates import average

# --- Checks of normalizations, transforms and the averaging of replicates.


def normalization(name: str) -> Side:
    key = "logs" if methods.normalization(name).gives_logs else "values"
    return lambda case: {key: standalone.normalize(case["x"], name, groups=case["groups"])}


def transform(name: str) -> Side:
    return lambda case: {"logs": methods.TRANSFORMS[name].function(case["x"])}


def averaged(case: Case) -> Outputs:
    return {"logs": average(case["x"], case["sample"])}


def _normalize(
    name: str, reference: str, call: str, tolerance: float = 1e-10, *, defined: bool = False
) -> Check:
    vsn = name.startswith("vsn")
    return Check(
        "normalize",
        name,
        "",
        "volumes",
        reference,
        call,
        normalization(name),
        tolerance,
        fragile=vsn or name == "cyclic-loess",
        defined=defined,
    )


def _transform(name: str, reference: str, call: str) -> Check:
    return Check(
        "transform",
        name,
        "",
        "volumes",
        reference,
        call,
        transform(name),
        1e-12,
        defined=name != "log2",
    )


NORMALIZATIONS = (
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
        "",
        "replicates",
        "base::rowMeans",
        "average_replicates(x, sample)",
        averaged,
        1e-12,
        defined=True,
    ),
)


# --- Checks of imputations.


def imputation(name: str) -> Side:
    return lambda case: {
        "logs": standalone.impute(case["x"], name, groups=case["groups"], neighbours=case["k"])
    }


def _impute(name: str, reference: str, call: str) -> Check:
    return Check(
        "impute",
        name,
        "",
        "gaps",
        reference,
        call,
        imputation(name),
        1e-9,
        fragile=name == "knn",
        defined=name != "knn",
    )


IMPUTATIONS = (
    _impute("none", "base::identity", "x"),
    _impute("knn", "impute::impute.knn", "impute_knn(x, k)"),
    _impute("knn-correlation", "stats::cor", "impute_knn_correlation(x, k)"),
    _impute("pcr", "stats::prcomp", "impute_pcr(x)"),
    _impute("multiple", "stats::prcomp", "impute_multiple(x, bootstrap)"),
    _impute("minimum", "base::min", "replace(x, is.na(x), min(x, na.rm = TRUE))"),
    _impute("group-minima", "base::min", "impute_minima(x, groups, uniform)"),
    _impute("gel-minima", "base::min", "impute_minima(x, 0 * groups, uniform)"),
)
