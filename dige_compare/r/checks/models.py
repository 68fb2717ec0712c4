"""Checks of the tests of models."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dige_compare.r.cases import Case
from dige_compare.r.check import Check, Outputs, Side, fields
from dige_compare.stats import methods, ranks
from dige_compare.stats.gel_weights import model_weights
from dige_compare.stats.gls import generalized_least_squares
from dige_compare.stats.model import Tuning, level_pairs

_MODEL = "x, sheet, terms"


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
    return fields(tests[level_pairs(main.terms[0])[-1][2]])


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
        tests = [fields(statistic) for statistic in test(x, model, tuning).values()]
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


def _top_table(variant: str, call: str, side: Side, applies: Callable[[Case], bool]) -> Check:
    check = Check("test", "moderated", "factorial", "limma::topTable", call, side, 1e-9, variant)
    return replace(check, applies=applies)


def _brunner(function: str, reference: str, *, asymptotic: bool, **more: Any) -> Check:
    call, side = (
        f"{function}({_MODEL}, within, between)",
        _by_term("brunner", asymptotic=asymptotic),
    )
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


CHECKS = (
    _factorial("student", "car::Anova", f"classical_f({_MODEL}, blocks)", 1e-9),
    _factorial(
        "moderated", "limma::eBayes", f'moderated_f({_MODEL}, "ls", blocks)', 1e-9, defined=True
    ),
    _top_table("topTable F", f"top_table_f({_MODEL})", _last_term, _plain),
    _top_table("contrast", "last_contrast(x, sheet)", _last_contrast, _has_contrasts),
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
        lambda case: fields(ranks.kruskal_wallis(case["x"], case["groups"])),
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
