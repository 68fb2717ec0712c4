"""Checks of the tests of models."""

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


def by_term(name: str, correlation: str | None = None, *, asymptotic: bool = True) -> Side:
    def side(case: Case) -> Outputs:
        assert case.model is not None
        model = case.model if correlation is None else replace(case.model, correlation=correlation)
        found = methods.test(name).of_model(case.kind)(
            case["x"], model, Tuning(asymptotic=asymptotic)
        )
        terms = [vars(statistic) for key, statistic in found.items() if key.levels is None]
        keys = "statistic", "df", "df_term", "p_value", "score"
        outputs = {key: np.column_stack([x[key] for x in terms]) for key in keys}
        if correlation == "unstructured":
            deviance = generalized_least_squares(model, case["x"], model.matrix).deviance
            outputs["deviance"] = np.outer(np.asarray(deviance), np.ones(len(terms)))
        return outputs

    return side


def last_term(case: Case) -> Outputs:
    return {key: values[:, -1] for key, values in by_term("moderated")(case).items()}


def last_contrast(case: Case) -> Outputs:
    """In the model of main effects alone, where limma's coefficient is this contrast."""
    assert case.model is not None
    main = replace(case.model, terms=tuple(x for x in case.model.terms if len(x.variables) == 1))
    return fields(
        methods.test("moderated").of_model("factorial")(case["x"], main, Tuning())[
            level_pairs(main.terms[0])[-1][2]
        ]
    )


def _linear(name: str, variant: str, tolerance: float, **options: Any) -> Check:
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
        found = [fields(statistic) for statistic in test(x, model, tuning).values()]
        keys, none = ("effect", "statistic", "df", "p_value", "low", "high"), np.nan * x[:, 0]
        return {key: np.column_stack([own.get(key, none) for own in found]) for key in keys}

    given = "".join(f", {key} = {value!r}" for key, value in options.items())
    moderated = name == "moderated"
    call = (
        f"linear_columns({_MODEL}, blockings, contrasts, soft = soft, correlation = correlation, "
        "timed = timed == 1, "
        f"{'guarded = TRUE' if moderated else 'moderate = FALSE'}{given})"
    )
    reference = "limma::squeezeVar" if moderated else "stats::lm.fit"
    return Check(
        "test",
        name,
        variant,
        "linear",
        reference,
        call,
        side,
        tolerance,
        fragile="prior" in options,
        defined=True,
    )


def kruskal_wallis(case: Case) -> Outputs:
    return fields(ranks.kruskal_wallis(case["x"], case["groups"]))


def _gls(correlation: str) -> Check:
    call = f'repeated_measures(x, sheet, terms, "{correlation}")'
    python = by_term("student", correlation)
    return Check(
        "test",
        "student",
        f"repeated, {correlation}",
        "repeated",
        "nlme::gls",
        call,
        python,
        1e-4,
        floor=1e-3,
    )


def _unblocked(case: Case) -> bool:
    return case["blocks"] is None


def _full_rank(case: Case) -> bool:
    """rlm and topTable's F refuse a design with redundant columns, as nesting gives."""
    return (
        case.model is not None
        and np.linalg.matrix_rank(case.model.matrix) == case.model.matrix.shape[1]
    )


def _plain(case: Case) -> bool:
    return _unblocked(case) and _full_rank(case) and not np.isnan(case["x"]).any()


def _has_contrasts(case: Case) -> bool:
    return (
        case.model is not None
        and 1 < len(case.model.terms[0].levels) <= 12
        and not case.model.contrasts
        and _unblocked(case)
        and _full_rank(case)
    )


CHECKS = (
    Check(
        "test",
        "student",
        "factorial",
        "factorial",
        "car::Anova",
        f"classical_f({_MODEL}, blocks)",
        by_term("student"),
        1e-9,
    ),
    Check(
        "test",
        "moderated",
        "factorial",
        "factorial",
        "limma::eBayes",
        f'moderated_f({_MODEL}, "ls", blocks)',
        by_term("moderated"),
        1e-9,
        defined=True,
    ),
    Check(
        "test",
        "moderated",
        "topTable F",
        "factorial",
        "limma::topTable",
        f"top_table_f({_MODEL})",
        last_term,
        1e-9,
        applies=_plain,
    ),
    Check(
        "test",
        "moderated",
        "contrast",
        "factorial",
        "limma::topTable",
        "last_contrast(x, sheet)",
        last_contrast,
        1e-9,
        applies=_has_contrasts,
    ),
    Check(
        "test",
        "moderated-huber",
        "factorial",
        "factorial",
        "limma::lmFit",
        f'moderated_f({_MODEL}, "robust", blocks)',
        by_term("moderated-huber"),
        1e-8,
        fragile=True,
        applies=_full_rank,
        defined=True,
    ),
    Check(
        "test",
        "kruskal-wallis",
        "",
        "groups",
        "stats::kruskal.test",
        "kruskal_wallis(x, groups)",
        kruskal_wallis,
        1e-10,
    ),
    _linear("student", "error strata", 1e-4),
    _linear("moderated", "error strata", 1e-4),
    _linear(
        "moderated", "model, all options", 1e-4, prior="robust-trend", weights="gels", min_fold=1.2
    ),
    Check(
        "test",
        "brunner",
        "small-sample",
        "repeated",
        "base::rank",
        f"brunner_small_sample({_MODEL}, within, between)",
        by_term("brunner", asymptotic=False),
        1e-9,
        floor=1e-6,
        defined=True,
    ),
    *map(_gls, ("compound", "ar1", "unstructured")),
    Check(
        "test",
        "brunner",
        "",
        "repeated",
        "nparLD::f1.ld.f1",
        f"brunner({_MODEL}, within, between)",
        by_term("brunner"),
        1e-9,
        floor=1e-6,
    ),
)
