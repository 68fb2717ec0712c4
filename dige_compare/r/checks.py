"""The table of checks: each method here and in R, in the order of a pipeline's steps.

The Python side finds its method through the table that pipelines use. Like the call in R, it takes
a case's inputs by their names.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from dige_compare.analysis import discriminant, quality, standalone
from dige_compare.analysis.power import power
from dige_compare.common.arrays import Floats, Ints, row_counts
from dige_compare.common.errors import InputError
from dige_compare.r.check import Check, Outputs, Side
from dige_compare.stats import fdr, methods, ranks, strimmer, two_groups
from dige_compare.stats.adjust import NullFit
from dige_compare.stats.gel_weights import model_weights
from dige_compare.stats.gls import generalized_least_squares
from dige_compare.stats.model import Model, Statistic, Tuning, level_pairs
from dige_compare.stats.prior import unequal
from dige_compare.stats.replicates import average

SINCE = "3.61.8"  # from this version, limma has a prior for unequal degrees of freedom
_GROUPS, _MODEL = "control, treatment", "x, sheet, terms"
_SHRINK = f"st_statistic(st::shrinkt.stat, {_GROUPS}, lambda.freqs = 0"
_IN_R = {"bh": "BH", "by": "BY"}
_ALL_OPTIONS = {"prior": "robust-trend", "weights": "gels", "min_fold": 1.2}
_FRAGILE = ("cyclic-loess", "vsn", "vsn-converged", "knn")


def _preparing(
    step: str, takes: str, side: Side, name: str, reference: str, call: str, tolerance: float
) -> Check:
    """A method that rests on a function of R itself, and is more than that, is our definition."""
    defined = reference.startswith(("base::", "stats::")) and name != "log2"
    check = Check(step, name, takes, reference, call, side, tolerance)
    return replace(check, fragile=name in _FRAGILE, defined=defined)


def _normalize(name: str, reference: str, call: str, tolerance: float = 1e-10) -> Check:
    def side(x: Floats, groups: Ints) -> Outputs:
        key = "logs" if methods.normalization(name).gives_logs else "values"
        return {key: standalone.normalize(x, name, groups=groups)}

    return _preparing("normalize", "volumes", side, name, reference, call, tolerance)


def _transform(name: str, reference: str, call: str) -> Check:
    def side(x: Floats) -> Outputs:
        return {"logs": methods.TRANSFORMS[name].function(x)}

    return _preparing("transform", "volumes", side, name, reference, call, 1e-12)


def _averaged(x: Floats, sample: Ints) -> Outputs:
    return {"logs": average(x, sample)}


def _impute(name: str, reference: str, call: str) -> Check:
    def side(x: Floats, groups: Ints, k: int) -> Outputs:
        return {"logs": standalone.impute(x, name, groups=groups, neighbours=k)}

    return _preparing("impute", "gaps", side, name, reference, call, 1e-9)


_STABLE = "normalize_stable(x, outer(groups, unique(groups)[-1], `==`) + 0)"
_replicates = partial(_preparing, "replicates", "replicates", _averaged)
_PREPARATION = (
    _normalize("stable", "stats::approx", _STABLE, 1e-8),
    _normalize("cyclic-loess", "limma::normalizeCyclicLoess", "normalize_cyclic_loess(x)", 1e-6),
    _normalize("quantile", "limma::normalizeQuantiles", "normalize_quantile(x)"),
    _normalize("quantile-log", "limma::normalizeQuantiles", "2^normalize_quantile(log2(x))"),
    _normalize("median-log", "stats::median", "normalize_median_log(x)"),
    _normalize("none", "base::identity", "x"),
    _normalize("median", "limma::normalizeMedianValues", "normalize_median(x)"),
    _normalize("total", "base::colSums", "normalize_total(x)"),
    _normalize("experiment-total", "base::sum", "x / sum(x, na.rm = TRUE)"),
    _normalize("group-total", "stats::ave", "normalize_group_total(x, groups)"),
    _normalize("vsn", "vsn::justvsn", "normalize_vsn(x)", 1e-6),
    _normalize("vsn-converged", "vsn::justvsn", "normalize_vsn_converged(x)", 1e-6),
    _transform("log2", "base::log2", "log2(x)"),
    _transform("arsinh", "base::asinh", "asinh(x) / log(2) - 1"),
    _transform("none", "base::identity", "x"),
    _replicates("average", "base::rowMeans", "average_replicates(x, sample)", 1e-12),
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


def _in_call(options: dict[str, Any]) -> str:
    return "".join(f", {key} = {value!r}" for key, value in options.items())


def _test(
    name: str, takes: str, reference: str, call: str, tolerance: float = 1e-10, **tuning: Any
) -> Check:
    def side(control: Floats, treatment: Floats) -> Outputs:
        statistic = methods.test(name).of_two_groups(takes)(control, treatment, Tuning(**tuning))
        return _fields(statistic) | dict(statistic.details)

    variant = "paired" if takes == "paired" and name != "signed-rank" else ""
    variant = "s0 given" if "s0" in tuning else variant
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

    def side(control: Floats, treatment: Floats) -> Outputs:
        table = standalone.two_group_test(control, treatment, paired=paired, **options)
        return {**{name: table[name].to_numpy() for name in table}, **table.attrs}

    variant = ", ".join(f"{key.replace('_', '-')} {value}" for key, value in options.items())
    reference = "limma::arrayWeights" if "weights" in options else "limma::treat"
    call = f"two_group_options({_GROUPS}, paired = {str(paired).upper()}{_in_call(options)})"
    check = Check("test", "moderated", design, reference, call, side, tolerance)
    return replace(check, variant="paired, " * paired + variant, fragile="robust-trend" in variant)


def _regularized(name: str, reference: str, call: str) -> tuple[Check, Check]:
    """The package's function takes no gaps, so with gaps the reference is the definition."""
    basis = "samr::est.s0" if name == "sam" else "base::rowSums"
    own = _test(name, "independent", basis, f'regularized_t({_GROUPS}, "{name}")')
    return (
        replace(_test(name, "complete", reference, call), fragile=name == "sam"),
        replace(own, variant="by definition", fragile=name == "sam", defined=True),
    )


def _has_unequal_df(control: Floats, treatment: Floats) -> bool:
    df = sum(np.maximum(row_counts(side) - 1, 0) for side in (control, treatment))
    return unequal(np.asarray(df, dtype=float))


def _unequal_df(ebayes: str, variant: str, **more: Any) -> Check:
    """The prior's df come from a search, whose last step rounding can move by about 1e-8."""
    call = f"prior_and_t({_GROUPS}, {ebayes})"
    check = _test("moderated", "independent", "limma::eBayes", call, 1e-6, prior="unequal-df")
    return replace(check, variant=f"unequal-df prior{variant}", applies=_has_unequal_df, **more)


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
    _with_options("paired", 1e-4, **_ALL_OPTIONS),
    _test("mann-whitney", "independent", "stats::wilcox.test", f"mann_whitney({_GROUPS})"),
    _test("signed-rank", "paired", "stats::wilcox.test", f"signed_rank({_GROUPS})"),
    *_regularized("sam", "samr::samr", f"sam_t({_GROUPS})"),
    _test("sam", "complete", "samr::samr", f"sam_t({_GROUPS}, s0 = 0.9)", s0=0.9),
    *_regularized("efron", "st::efront.stat", f"st_statistic(st::efront.stat, {_GROUPS})"),
    *_regularized("shrinkage", "st::shrinkt.stat", f"{_SHRINK}, var.equal = FALSE)"),
    *_regularized("shrinkage-pooled", "st::shrinkt.stat", f"{_SHRINK}, var.equal = TRUE)"),
)


def _by_term(name: str, takes: str, x: Floats, model: Model, asymptotic: bool = True) -> Outputs:
    tests = methods.test(name).of_model(takes)(x, model, Tuning(asymptotic=asymptotic))
    terms = [vars(statistic) for key, statistic in tests.items() if key.levels is None]
    keys = "statistic", "df", "df_term", "p_value", "score"
    return {key: np.column_stack([term[key] for term in terms]) for key in keys}


def _full_rank(model: Model) -> bool:
    """rlm and topTable's F refuse a design with redundant columns, as nesting gives."""
    return np.linalg.matrix_rank(model.matrix) == model.matrix.shape[1]


def _factorial(name: str, reference: str, call: str, tolerance: float = 1e-9) -> Check:
    side = partial(_by_term, name, "factorial")
    check = Check("test", name, "factorial", reference, call, side, tolerance, "factorial")
    check = replace(check, defined=name != "student")
    return replace(check, fragile=True, applies=_full_rank) if "huber" in name else check


def _last_term(x: Floats, model: Model) -> Outputs:
    by_term = _by_term("moderated", "factorial", x, model)
    return {key: values[:, -1] for key, values in by_term.items()}


def _plain(x: Floats, model: Model, blocks: str | None) -> bool:
    return blocks is None and _full_rank(model) and not np.isnan(x).any()


def _last_contrast(x: Floats, model: Model) -> Outputs:
    """In the model of main effects alone, where limma's coefficient is this contrast."""
    main = replace(model, terms=tuple(term for term in model.terms if len(term.variables) == 1))
    tests = methods.test("moderated").of_model("factorial")(x, main, Tuning())
    return _fields(tests[level_pairs(main.terms[0])[-1][2]])


def _has_contrasts(model: Model, blocks: str | None) -> bool:
    by_pairs = level_pairs(model.terms[0]) and not model.contrasts
    return bool(by_pairs) and blocks is None and _full_rank(model)


def _kruskal_wallis() -> Check:
    def side(x: Floats, groups: Ints) -> Outputs:
        return _fields(ranks.kruskal_wallis(x, groups))

    call = "kruskal_wallis(x, groups)"
    return Check("test", "kruskal-wallis", "groups", "stats::kruskal.test", call, side, 1e-10)


def _linear(name: str, variant: str, **options: Any) -> Check:
    """Every term and contrast of a model, with or without blocks."""

    def side(x: Floats, model: Model) -> Outputs:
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

    how = "guarded = TRUE" if name == "moderated" else "moderate = FALSE"
    call = (
        f"linear_columns({_MODEL}, blockings, contrasts, soft = soft, correlation = correlation, "
        f"timed = timed == 1, {how}{_in_call(options)})"
    )
    reference = "limma::squeezeVar" if name == "moderated" else "stats::lm.fit"
    check = Check("test", name, "linear", reference, call, side, 1e-4, variant, defined=True)
    return replace(check, fragile="prior" in options)


def _gls(correlation: str) -> Check:
    def side(x: Floats, model: Model) -> Outputs:
        model = replace(model, correlation=correlation)
        outputs = _by_term("student", "repeated", x, model)
        if correlation == "unstructured":
            deviance = np.asarray(generalized_least_squares(model, x, model.matrix).deviance)
            outputs["deviance"] = np.outer(deviance, np.ones(outputs["df"].shape[1]))
        return outputs

    call, variant = f'repeated_measures({_MODEL}, "{correlation}")', f"repeated, {correlation}"
    return Check("test", "student", "repeated", "nlme::gls", call, side, 1e-4, variant, floor=1e-3)


def _brunner(function: str, reference: str, variant: str = "") -> Check:
    call = f"{function}({_MODEL}, within, between)"
    side = partial(_by_term, "brunner", "repeated", asymptotic=not variant)
    check = Check("test", "brunner", "repeated", reference, call, side, 1e-9, variant, floor=1e-6)
    return replace(check, defined=bool(variant))


_top_table = partial(Check, "test", "moderated", "factorial", "limma::topTable", tolerance=1e-9)
_MODELS = (
    _factorial("student", "car::Anova", f"classical_f({_MODEL}, blocks)"),
    _factorial("moderated", "limma::eBayes", f'moderated_f({_MODEL}, "ls", blocks)'),
    _top_table(f"top_table_f({_MODEL})", _last_term, variant="topTable F", applies=_plain),
    _top_table(
        "last_contrast(x, sheet)", _last_contrast, variant="contrast", applies=_has_contrasts
    ),
    _factorial("moderated-huber", "limma::lmFit", f'moderated_f({_MODEL}, "robust", blocks)', 1e-8),
    _kruskal_wallis(),
    _linear("student", "error strata"),
    _linear("moderated", "error strata"),
    _linear("moderated", "model, all options", **_ALL_OPTIONS),
    _brunner("brunner_small_sample", "base::rank", "small-sample"),
    *map(_gls, ("compound", "ar1", "unstructured")),
    _brunner("brunner", "nparLD::f1.ld.f1"),
    _unequal_df("limma::eBayes", "", since=SINCE),
    _unequal_df("ebayes_with(squeeze_by_likelihood)", ", by definition", defined=True),
)


def _through_pipeline(name: str, null: NullFit, **options: Any) -> Outputs:
    fit = fdr.adjust(methods.adjustment(name).function, null, fdr.Estimation(**options))
    return {"p_value": null.p_value, "scale": null.scale, "q_value": fit.p_adjusted} | fit._asdict()


def _p_adjust(name: str) -> Check:
    def side(p: Floats) -> Outputs:
        return {"values": standalone.p_adjust(p, name)}

    call = f'p.adjust(p, "{_IN_R.get(name, name)}")'
    return Check("adjust", name, "p", "stats::p.adjust", call, side, 1e-12)


def _interval(name: str) -> Check:
    def side(control: Floats, treatment: Floats) -> Outputs:
        test, rule = two_groups.welch(control, treatment), methods.adjustment(name).interval
        assert rule is not None and test.limits is not None and test.p_value is not None
        called = (standalone.p_adjust(test.p_value, name) <= 0.05).sum()
        low, high = test.limits(rule(0.05, int((~np.isnan(test.p_value)).sum()), int(called)))
        return {"low": low, "high": high}

    call = f'adjusted_intervals({_GROUPS}, "{_IN_R.get(name, name)}")'
    check = Check("interval", name, "independent", "stats::t.test", call, side, 1e-10, defined=True)
    return replace(check, variant="adjusted interval")


def _empirical(z: Floats) -> Outputs:
    return _through_pipeline("strimmer", strimmer.fit_normal_null(z))


def _strimmer(p: Floats) -> Outputs:
    return _through_pipeline("strimmer", fdr.theoretical(p))


def _storey(pi0_method: str, call: str, tolerance: float, **more: Any) -> Check:
    def side(p: Floats) -> Outputs:
        if (~np.isnan(p)).sum() < fdr.MIN_SPOTS:
            text = f"Under {fdr.MIN_SPOTS} p-values pi0 is set to 1, on purpose unlike R."
            raise InputError(text, code="pi0-not-estimated")
        return _through_pipeline("storey", fdr.theoretical(p), pi0_method=pi0_method)

    return Check("adjust", "storey", "p", "qvalue::qvalue", call, side, tolerance, **more)


def _pounds_cheng(variant: str, **options: Any) -> tuple[Check, Check]:
    """On many p-values R smooths by a random search, so there only the raw estimate can agree."""

    def side(p: Floats) -> Outputs:
        adjusted = _through_pipeline("pounds-cheng", fdr.theoretical(p), **options)
        return vars(fdr.pounds_cheng(p, **options)) | adjusted

    call = f"pounds_cheng(p, {options['sides']}, {str(options['discrete']).upper()})"
    whole = Check("adjust", "pounds-cheng", "few p", "prot2D::robust.fdr", call, side, 1e-9)
    whole = replace(whole, variant=variant, floor=1e-3, fragile=True)
    raw = f"{variant}, raw".lstrip(", ")
    return whole, replace(whole, variant=raw, takes="p", call=f'{call}[c("raw", "pi0")]')


_fdrtool = partial(Check, reference="fdrtool::fdrtool", tolerance=1e-6, fragile=True)
_MULTIPLICITY = (
    # fdrtool takes its p-values as a difference from 2, so they are good to 1e-16 and no better.
    _fdrtool(
        "null", "empirical", "z", call='strimmer_fdr(z, "normal")', python=_empirical, floor=1e-6
    ),
    *map(_p_adjust, ("bh", "by", "bonferroni", "holm", "hochberg", "hommel", "none")),
    _fdrtool("adjust", "strimmer", "p", call='strimmer_fdr(p, "pvalue")', python=_strimmer),
    _storey("smoother", "storey_q(p)", 1e-4, fragile_in_analysis=True),
    _storey("bootstrap", 'storey_q(p, "bootstrap")', 1e-9, variant="bootstrap"),
    *_pounds_cheng("", sides=2, discrete=False),
    *_pounds_cheng("one-sided", sides=1, discrete=False),
    *_pounds_cheng("one-sided, discrete", sides=1, discrete=True),
    *map(_interval, ("bonferroni", "bh", "by")),
)


def _normality(x: Floats) -> Outputs:
    return dict(zip(("statistic", "p_value"), quality.anderson_darling(x), strict=True))


def _variances() -> Check:
    def side(control: Floats, treatment: Floats) -> Outputs:
        statistic, p = quality.variance_test(control, treatment)
        return {"statistic": statistic, "p_value": p}

    call = f"variance_tests({_GROUPS})"
    check = Check("quality", "variance-f", "independent", "stats::var.test", call, side, 1e-10)
    return replace(check, floor=1e-4)  # var.test takes an upper tail as a difference from 1


def _agreement(x: Floats) -> Outputs:
    kappas = [quality.kappa(a, b) for a, b in pairwise(np.isnan(x.T))]
    rows = np.column_stack([quality.correlations(x).diagonal(1), kappas])
    return dict(zip(("r", "kappa", "low", "high"), rows.T, strict=True))


def _components(x: Floats) -> Outputs:
    scores, explained = quality.pca(x)
    return {"scores": scores[:, :2], "explained": explained[:2]}


def _classifier(name: str) -> Check:
    def side(x: Floats, groups: Ints) -> Outputs:
        return {"posterior": discriminant.posteriors(x, groups, x, quadratic=name == "qda")}

    call = f"discriminant(MASS::{name}, x, groups)"
    return Check("classifier", name, "classes", f"MASS::{name}", call, side, 1e-8)


def _power(kind: str, variant: str) -> Check:
    def side(n: Ints, effect: Floats, variance: Floats, alpha: Floats) -> Outputs:
        plans = zip(n, np.exp2(effect), variance, alpha, strict=True)
        return {"power": [power(*x, alpha=level, paired=kind == "paired") for *x, level in plans]}

    call = f't_power(n, effect, variance, alpha, "{kind}")'
    return Check("plan", "power", "plans", "stats::power.t.test", call, side, 1e-8, variant)


_quality = partial(Check, "quality", tolerance=1e-8)
_EXPLORATION = (
    _quality("anderson-darling", "logs", "nortest::ad.test", "anderson_darling(x)", _normality),
    _variances(),
    _quality("kappa", "logs", "vcd::Kappa", "agreement(x)", _agreement, variant="and Pearson's r"),
    _quality("pca", "gels", "stats::prcomp", "gel_components(x)", _components),
    *map(_classifier, ("lda", "qda")),
    _power("two.sample", ""),
    _power("paired", "paired"),
)

CHECKS = (*_PREPARATION, *_TWO_GROUPS, *_MODELS, *_MULTIPLICITY, *_EXPLORATION)


def find(step: str, name: methods.Step, variant: str = "") -> Check:
    return next(x for x in CHECKS if (x.step, x.name, x.variant) == (step, name, variant))
