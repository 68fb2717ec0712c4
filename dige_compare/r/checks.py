"""The table of checks: each method here and in R, in the order of a pipeline's steps.

The Python side finds its method through the table that pipelines use.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from dige_compare.analysis import discriminant, quality, standalone
from dige_compare.analysis.power import power
from dige_compare.common.arrays import row_counts
from dige_compare.common.errors import InputError
from dige_compare.r.cases import Case
from dige_compare.r.check import Check, Outputs, Side
from dige_compare.stats import fdr, methods, ranks, strimmer, two_groups
from dige_compare.stats.adjust import NullFit
from dige_compare.stats.gel_weights import model_weights
from dige_compare.stats.gls import generalized_least_squares
from dige_compare.stats.model import Statistic, Tuning, level_pairs
from dige_compare.stats.prior import unequal
from dige_compare.stats.replicates import average

SINCE = "3.61.8"  # from this version, limma has a prior for unequal degrees of freedom
_GROUPS, _MODEL = "control, treatment", "x, sheet, terms"
_SHRINK = f"st::shrinkt.stat, {_GROUPS}, lambda.freqs = 0"
_IN_R = {"bh": "BH", "by": "BY"}


def _normalize(
    name: str, reference: str, call: str, tolerance: float = 1e-10, **more: Any
) -> Check:
    def side(case: Case) -> Outputs:
        key = "logs" if methods.normalization(name).gives_logs else "values"
        return {key: standalone.normalize(case["x"], name, groups=case["groups"])}

    return Check("normalize", name, "volumes", reference, call, side, tolerance, **more)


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


_PREPARATION = (
    _normalize(
        "stable",
        "stats::approx",
        "normalize_stable(x, outer(groups, unique(groups)[-1], `==`) + 0)",
        1e-8,
        defined=True,
    ),
    _normalize(
        "cyclic-loess",
        "limma::normalizeCyclicLoess",
        "normalize_cyclic_loess(x)",
        1e-6,
        fragile=True,
    ),
    _normalize("quantile", "limma::normalizeQuantiles", "normalize_quantile(x)"),
    _normalize("quantile-log", "limma::normalizeQuantiles", "2^normalize_quantile(log2(x))"),
    _normalize("median-log", "stats::median", "normalize_median_log(x)", defined=True),
    _normalize("none", "base::identity", "x", defined=True),
    _normalize("median", "limma::normalizeMedianValues", "normalize_median(x)"),
    _normalize("total", "base::colSums", "normalize_total(x)", defined=True),
    _normalize("experiment-total", "base::sum", "x / sum(x, na.rm = TRUE)", defined=True),
    _normalize("group-total", "stats::ave", "normalize_group_total(x, groups)", defined=True),
    _normalize("vsn", "vsn::justvsn", "normalize_vsn(x)", 1e-6, fragile=True),
    _normalize("vsn-converged", "vsn::justvsn", "normalize_vsn_converged(x)", 1e-6, fragile=True),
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


def _fields(test: Statistic) -> Outputs:
    outputs = dict(vars(test))
    if test.limits is not None:
        outputs["low"], outputs["high"] = test.limits(0.05)
    return outputs


def _test(
    name: str, takes: str, reference: str, call: str, tolerance: float = 1e-10, **tuning: Any
) -> Check:
    def side(case: Case) -> Outputs:
        test = methods.test(name).of_two_groups(takes)
        statistic = test(case["control"], case["treatment"], Tuning(**tuning))
        return _fields(statistic) | dict(statistic.details)

    variant = "paired" if takes == "paired" and name != "signed-rank" else ""
    check = Check("test", name, takes, reference, call, side, tolerance, variant)
    return replace(check, fragile="huber" in name)


def _moderated(name: str, reference: str, fit: str, tolerance: float) -> tuple[Check, Check]:
    return (
        _test(name, "independent", reference, f'moderated_t({_GROUPS}, "{fit}")', tolerance),
        _test(name, "paired", reference, f'moderated_paired_t({_GROUPS}, "{fit}")', tolerance),
    )


def _with_options(design: str, tolerance: float, **options: Any) -> Check:
    """The moderated t with some of limma's options, against limma's own functions."""
    paired = design == "paired"

    def side(case: Case) -> Outputs:
        sides = case["control"], case["treatment"]
        table = standalone.two_group_test(*sides, paired=paired, **options)
        return {**{name: table[name].to_numpy() for name in table}, **table.attrs}

    given = "".join(f", {key} = {value!r}" for key, value in options.items())
    variant = ", ".join(f"{key.replace('_', '-')} {value}" for key, value in options.items())
    reference = "limma::arrayWeights" if "weights" in options else "limma::treat"
    call = f"two_group_options({_GROUPS}, paired = {str(paired).upper()}{given})"
    check = Check("test", "moderated", design, reference, call, side, tolerance)
    fragile = options.get("prior") == "robust-trend"
    return replace(check, variant="paired, " * paired + variant, fragile=fragile)


def _regularized(name: str, reference: str, call: str) -> tuple[Check, Check]:
    """The package's function takes no gaps, so with gaps the reference is the definition."""
    package = replace(_test(name, "complete", reference, call), fragile=name == "sam")
    return package, replace(
        package,
        variant="by definition",
        takes="independent",
        reference="samr::est.s0" if name == "sam" else "base::rowSums",
        call=f'regularized_t({_GROUPS}, "{name}")',
        defined=True,
    )


def _has_unequal_df(case: Case) -> bool:
    df = sum(np.maximum(row_counts(case[side]) - 1, 0) for side in ("control", "treatment"))
    return unequal(np.asarray(df, dtype=float))


def _unequal_df() -> tuple[Check, Check]:
    """The prior's df come from a search, whose last step rounding can move by about 1e-8."""
    call = f"prior_and_t({_GROUPS}, limma::eBayes)"
    check = _test("moderated", "independent", "limma::eBayes", call, 1e-6, prior="unequal-df")
    check = replace(check, variant="unequal-df prior", applies=_has_unequal_df)
    return replace(check, since=SINCE), replace(
        check,
        variant="unequal-df prior, by definition",
        call=f"prior_and_t({_GROUPS}, ebayes_with(squeeze_by_likelihood))",
        defined=True,
    )


_TWO_GROUPS = (
    _test("student", "independent", "stats::t.test", f"t_tests({_GROUPS}, var.equal = TRUE)"),
    _test("student", "paired", "stats::t.test", f"t_tests({_GROUPS}, paired = TRUE)"),
    _test("welch", "independent", "stats::t.test", f"t_tests({_GROUPS})"),
    *_moderated("moderated", "limma::eBayes", "ls", 1e-9),
    *_moderated("moderated-huber", "limma::lmFit", "robust", 1e-8),
    _with_options("independent", 1e-8, prior="trend"),
    _with_options("independent", 1e-5, prior="robust"),
    _with_options("independent", 1e-5, prior="robust-trend"),
    _with_options("independent", 1e-4, weights="gels"),
    _with_options("independent", 1e-8, min_fold=1.5),
    _with_options("paired", 1e-4, prior="robust-trend", weights="gels", min_fold=1.2),
    _test("mann-whitney", "independent", "stats::wilcox.test", f"mann_whitney({_GROUPS})"),
    _test("signed-rank", "paired", "stats::wilcox.test", f"signed_rank({_GROUPS})"),
    *_regularized("sam", "samr::samr", f"sam_t({_GROUPS})"),
    replace(
        _test("sam", "complete", "samr::samr", f"sam_t({_GROUPS}, s0 = 0.9)", s0=0.9),
        variant="s0 given",
    ),
    *_regularized("efron", "st::efront.stat", f"st_statistic(st::efront.stat, {_GROUPS})"),
    *_regularized("shrinkage", "st::shrinkt.stat", f"st_statistic({_SHRINK}, var.equal = FALSE)"),
    *_regularized(
        "shrinkage-pooled", "st::shrinkt.stat", f"st_statistic({_SHRINK}, var.equal = TRUE)"
    ),
)


def _by_term(name: str, correlation: str | None = None, *, asymptotic: bool = True) -> Side:
    def side(case: Case) -> Outputs:
        assert case.model is not None
        model = case.model if correlation is None else replace(case.model, correlation=correlation)
        test = methods.test(name).of_model(case.kind)
        tests = test(case["x"], model, Tuning(asymptotic=asymptotic))
        terms = [vars(statistic) for key, statistic in tests.items() if key.levels is None]
        keys = "statistic", "df", "df_term", "p_value", "score"
        outputs = {key: np.column_stack([x[key] for x in terms]) for key in keys}
        if correlation == "unstructured":
            deviance = generalized_least_squares(model, case["x"], model.matrix).deviance
            outputs["deviance"] = np.outer(np.asarray(deviance), np.ones(len(terms)))
        return outputs

    return side


def _last_term(case: Case) -> Outputs:
    return {key: values[:, -1] for key, values in _by_term("moderated")(case).items()}


def _last_contrast(case: Case) -> Outputs:
    """In the model of main effects alone, where limma's coefficient is this contrast."""
    assert case.model is not None
    main = replace(case.model, terms=tuple(x for x in case.model.terms if len(x.variables) == 1))
    tests = methods.test("moderated").of_model("factorial")(case["x"], main, Tuning())
    return _fields(tests[level_pairs(main.terms[0])[-1][2]])


def _linear(name: str, variant: str, **options: Any) -> Check:
    """Every term and contrast of a model, with or without blocks."""

    def side(case: Case) -> Outputs:
        assert case.model is not None
        x, model = case["x"], case.model
        tuning = Tuning(
            prior=options.get("prior", "constant"),
            weights=model_weights(x, model) if "weights" in options else None,
            threshold=np.log2(options.get("min_fold", 1)),
            guarded=True,
        )
        test = methods.test(name).of_model("repeated" if model.blockings else "factorial")
        tests = [_fields(statistic) for statistic in test(x, model, tuning).values()]
        keys, none = ("effect", "statistic", "df", "p_value", "low", "high"), np.nan * x[:, 0]
        return {key: np.column_stack([test.get(key, none) for test in tests]) for key in keys}

    given = "".join(f", {key} = {value!r}" for key, value in options.items())
    moderated = name == "moderated"
    call = (
        f"linear_columns({_MODEL}, blockings, contrasts, soft = soft, correlation = correlation, "
        "timed = timed == 1, "
        f"{'guarded = TRUE' if moderated else 'moderate = FALSE'}{given})"
    )
    reference = "limma::squeezeVar" if moderated else "stats::lm.fit"
    check = Check("test", name, "linear", reference, call, side, 1e-4, variant, defined=True)
    return replace(check, fragile="prior" in options)


def _gls(correlation: str) -> Check:
    call, side = f'repeated_measures({_MODEL}, "{correlation}")', _by_term("student", correlation)
    variant = f"repeated, {correlation}"
    return Check("test", "student", "repeated", "nlme::gls", call, side, 1e-4, variant, floor=1e-3)


def _factorial(name: str, reference: str, call: str, tolerance: float, **more: Any) -> Check:
    side = _by_term(name)
    return Check("test", name, "factorial", reference, call, side, tolerance, "factorial", **more)


def _top_table(variant: str, call: str, side: Side, **more: Any) -> Check:
    reference = "limma::topTable"
    return Check("test", "moderated", "factorial", reference, call, side, 1e-9, variant, **more)


def _brunner(function: str, reference: str, *, asymptotic: bool, **more: Any) -> Check:
    call = f"{function}({_MODEL}, within, between)"
    side = _by_term("brunner", asymptotic=asymptotic)
    return Check("test", "brunner", "repeated", reference, call, side, 1e-9, floor=1e-6, **more)


def _full_rank(case: Case) -> bool:
    """rlm and topTable's F refuse a design with redundant columns, as nesting gives."""
    assert case.model is not None
    return np.linalg.matrix_rank(case.model.matrix) == case.model.matrix.shape[1]


def _plain(case: Case) -> bool:
    return case["blocks"] is None and _full_rank(case) and not np.isnan(case["x"]).any()


def _has_contrasts(case: Case) -> bool:
    assert case.model is not None
    by_pairs = level_pairs(case.model.terms[0]) and not case.model.contrasts
    return bool(by_pairs) and case["blocks"] is None and _full_rank(case)


_MODELS = (
    _factorial("student", "car::Anova", f"classical_f({_MODEL}, blocks)", 1e-9),
    _factorial(
        "moderated", "limma::eBayes", f'moderated_f({_MODEL}, "ls", blocks)', 1e-9, defined=True
    ),
    _top_table("topTable F", f"top_table_f({_MODEL})", _last_term, applies=_plain),
    _top_table("contrast", "last_contrast(x, sheet)", _last_contrast, applies=_has_contrasts),
    _factorial(
        "moderated-huber",
        "limma::lmFit",
        f'moderated_f({_MODEL}, "robust", blocks)',
        1e-8,
        fragile=True,
        applies=_full_rank,
        defined=True,
    ),
    Check(
        "test",
        "kruskal-wallis",
        "groups",
        "stats::kruskal.test",
        "kruskal_wallis(x, groups)",
        lambda case: _fields(ranks.kruskal_wallis(case["x"], case["groups"])),
        1e-10,
    ),
    _linear("student", "error strata"),
    _linear("moderated", "error strata"),
    _linear("moderated", "model, all options", prior="robust-trend", weights="gels", min_fold=1.2),
    _brunner(
        "brunner_small_sample", "base::rank", asymptotic=False, variant="small-sample", defined=True
    ),
    *map(_gls, ("compound", "ar1", "unstructured")),
    _brunner("brunner", "nparLD::f1.ld.f1", asymptotic=True),
)


def _through_pipeline(name: str, null: NullFit, **options: Any) -> Outputs:
    fit = fdr.adjust(methods.adjustment(name).function, null, fdr.Estimation(**options))
    return {"p_value": null.p_value, "scale": null.scale, "q_value": fit.p_adjusted} | fit._asdict()


def _p_adjust(name: str) -> Check:
    def side(case: Case) -> Outputs:
        return {"values": standalone.p_adjust(case["p"], name)}

    call = f'p.adjust(p, "{_IN_R.get(name, name)}")'
    return Check("adjust", name, "p", "stats::p.adjust", call, side, 1e-12)


def _interval(name: str) -> Check:
    def side(case: Case) -> Outputs:
        test = two_groups.welch(case["control"], case["treatment"])
        rule = methods.adjustment(name).interval
        assert rule is not None and test.limits is not None and test.p_value is not None
        called = (standalone.p_adjust(test.p_value, name) <= 0.05).sum()
        low, high = test.limits(rule(0.05, int((~np.isnan(test.p_value)).sum()), int(called)))
        return {"low": low, "high": high}

    call = f'adjusted_intervals(control, treatment, "{_IN_R.get(name, name)}")'
    check = Check("interval", name, "independent", "stats::t.test", call, side, 1e-10, defined=True)
    return replace(check, variant="adjusted interval")


def _fdrtool(step: str, name: str, takes: str, statistic: str) -> Check:
    def side(case: Case) -> Outputs:
        fit = strimmer.fit_normal_null if takes == "z" else fdr.theoretical
        return _through_pipeline("strimmer", fit(case[takes]))

    call = f'strimmer_fdr({takes}, "{statistic}")'
    return Check(step, name, takes, "fdrtool::fdrtool", call, side, 1e-6, fragile=True)


def _storey(pi0_method: str, call: str, tolerance: float, **more: Any) -> Check:
    def side(case: Case) -> Outputs:
        if (~np.isnan(case["p"])).sum() < fdr.MIN_SPOTS:
            text = f"Under {fdr.MIN_SPOTS} p-values pi0 is set to 1, on purpose unlike R."
            raise InputError(text, code="pi0-not-estimated")
        return _through_pipeline("storey", fdr.theoretical(case["p"]), pi0_method=pi0_method)

    return Check("adjust", "storey", "p", "qvalue::qvalue", call, side, tolerance, **more)


def _pounds_cheng(variant: str, **options: Any) -> tuple[Check, Check]:
    """On many p-values R smooths by a random search, so there only the raw estimate can agree."""

    def side(case: Case) -> Outputs:
        adjusted = _through_pipeline("pounds-cheng", fdr.theoretical(case["p"]), **options)
        return vars(fdr.pounds_cheng(case["p"], **options)) | adjusted

    call = f"pounds_cheng(p, {options['sides']}, {str(options['discrete']).upper()})"
    whole = Check("adjust", "pounds-cheng", "few p", "prot2D::robust.fdr", call, side, 1e-9)
    whole = replace(whole, variant=variant, floor=1e-3, fragile=True)
    return whole, replace(
        whole, variant=f"{variant}, raw".lstrip(", "), takes="p", call=f'{call}[c("raw", "pi0")]'
    )


_MULTIPLICITY = (
    # fdrtool takes its p-values as a difference from 2, so they are good to 1e-16 and no better.
    replace(_fdrtool("null", "empirical", "z", "normal"), floor=1e-6),
    *map(_p_adjust, ("bh", "by", "bonferroni", "holm", "hochberg", "hommel", "none")),
    _fdrtool("adjust", "strimmer", "p", "pvalue"),
    _storey("smoother", "storey_q(p)", 1e-4, fragile_in_analysis=True),
    _storey("bootstrap", 'storey_q(p, "bootstrap")', 1e-9, variant="bootstrap"),
    *_pounds_cheng("", sides=2, discrete=False),
    *_pounds_cheng("one-sided", sides=1, discrete=False),
    *_pounds_cheng("one-sided, discrete", sides=1, discrete=True),
    *map(_interval, ("bonferroni", "bh", "by")),
)


def _normality(case: Case) -> Outputs:
    statistic, p = quality.anderson_darling(case["x"])
    return {"statistic": statistic, "p_value": p}


def _variances(case: Case) -> Outputs:
    statistic, p = quality.variance_test(case["control"], case["treatment"])
    return {"statistic": statistic, "p_value": p}


def _agreement(case: Case) -> Outputs:
    rows = [
        (quality.correlation(a, b), *quality.kappa(np.isnan(a), np.isnan(b)))
        for a, b in pairwise(case["x"].T)
    ]
    return dict(zip(("r", "kappa", "low", "high"), np.array(rows).T, strict=True))


def _components(case: Case) -> Outputs:
    scores, explained = quality.pca(case["x"])
    return {"scores": scores[:, :2], "explained": explained[:2]}


def _classifier(name: str) -> Check:
    def side(case: Case) -> Outputs:
        x, groups = case["x"], case["groups"]
        return {"posterior": discriminant.posteriors(x, groups, x, quadratic=name == "qda")}

    call = f"discriminant(MASS::{name}, x, groups)"
    return Check("classifier", name, "classes", f"MASS::{name}", call, side, 1e-8)


def _power(kind: str, variant: str) -> Check:
    paired = kind == "paired"

    def side(case: Case) -> Outputs:
        plans = zip(
            case["n"], np.exp2(case["effect"]), case["variance"], case["alpha"], strict=True
        )
        return {"power": [power(*plan, alpha=alpha, paired=paired) for *plan, alpha in plans]}

    call = f't_power(n, effect, variance, alpha, "{kind}")'
    return Check("plan", "power", "plans", "stats::power.t.test", call, side, 1e-8, variant)


_quality = partial(Check, "quality", tolerance=1e-8)

_EXPLORATION = (
    _quality("anderson-darling", "logs", "nortest::ad.test", "anderson_darling(x)", _normality),
    _quality(
        "variance-f",
        "independent",
        "stats::var.test",
        "variance_tests(control, treatment)",
        _variances,
        tolerance=1e-10,
        floor=1e-4,  # var.test takes an upper tail as a difference from 1
    ),
    _quality("kappa", "logs", "vcd::Kappa", "agreement(x)", _agreement, variant="and Pearson's r"),
    _quality("pca", "gels", "stats::prcomp", "gel_components(x)", _components),
    _classifier("lda"),
    _classifier("qda"),
    _power("two.sample", ""),
    _power("paired", "paired"),
)

CHECKS = (*_PREPARATION, *_TWO_GROUPS, *_MODELS, *_unequal_df(), *_MULTIPLICITY, *_EXPLORATION)


def find(step: str, name: methods.Step, variant: str = "") -> Check:
    return next(x for x in CHECKS if (x.step, x.name, x.variant) == (step, name, variant))
