"""The methods that the benchmark times, each with its counterparts in R and pylimma."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from validation.artigaud_methods import groups_of, q_values
from validation.document import Context
from validation.r_calls import IN_R


@dataclass(frozen=True)
class Work:
    """All sides start from arrays in memory, and return the numbers that are compared.

    Without a ``tolerance``, R and pylimma do the same job by another method.
    """

    name: str
    target: float
    ours: Callable[[], Any]
    code: str
    inputs: dict[str, Any]
    tolerance: float | None
    peer: Callable[[], Any] | None = None
    package: str = "base"


def _moderated(name: str, target: float, logs: Any, method: str) -> Work:
    control, treatment = (np.ascontiguousarray(half) for half in np.hsplit(logs, 2))
    design = np.column_stack([np.ones(logs.shape[1]), np.repeat([0, 1], logs.shape[1] // 2)])
    test, options = (
        ("moderated-huber", {"maxit": 1000}) if method == "robust" else ("moderated", {})
    )

    def peer() -> Any:
        import pylimma

        fit = pylimma.lm_fit(logs, design, method=method, **options)
        return np.asarray(pylimma.e_bayes(fit, legacy=True)["p_value"])[:, 1]

    fit = f'limma::lmFit(x, design, method = "{method}"{", maxit = 1000" * bool(options)})'
    code = f"classical_ebayes({fit})$p.value[, 2]"
    return Work(
        name,
        target,
        lambda: dc.two_group_test(control, treatment, test)["p_value"],
        code,
        {"x": logs, "design": design},
        1e-8 if options else 1e-9,
        peer,
    )


def _quantile(name: str, volumes: Any) -> Work:
    def peer() -> Any:
        import pylimma

        return pylimma.normalize_quantiles(volumes)

    return Work(
        name,
        5,
        lambda: dc.normalize(volumes),
        "limma::normalizeQuantiles(x)",
        {"x": volumes},
        1e-10,
        peer,
    )


def _vsn(name: str, volumes: Any) -> Work:
    def peer() -> Any:
        import pylimma

        return pylimma.normalize_vsn(volumes)

    return Work(
        name,
        1,
        lambda: dc.normalize(volumes, "vsn"),
        "vsn::justvsn(x, verbose = FALSE)",
        {"x": volumes},
        1e-6,
        peer,
        "vsn",
    )


def _ar1(spots: int, rng: np.random.Generator) -> Work:
    sheet = pd.DataFrame(product(range(12), range(1, 5)), columns=["subject", "group"])
    logs = rng.normal(size=(spots, 12, 4))
    logs = 20 + (logs + 0.6 * np.roll(logs, 1, axis=2)).reshape(spots, -1)

    def ours() -> Any:
        experiment = dc.Experiment(
            pd.DataFrame(logs), sheet, scale="log2", control="1", correlation="ar1"
        )
        return (
            dc.Pipeline(normalize="none", test="student", df="asymptotic")
            .run(experiment)
            .spots["statistic"]
        )

    code = """apply(x, 1, function(y) {
        fit <- nlme::gls(y ~ factor(group), cbind(sheet, y), nlme::corAR1(form = ~ group | subject))
        anova(fit)[2, "F-value"]
    })"""
    return Work(
        f"AR(1) against a loop over gls, {spots:,} spots",
        30,
        ours,
        code,
        {"x": logs, "sheet": sheet},
        1e-4,
    )


def _repeated(spots: int, rng: np.random.Generator) -> Iterator[Work]:
    sheet = pd.DataFrame(product(range(12), "wxyz"), columns=["subject", "time"])
    sheet["group"] = np.where(sheet["subject"] < 6, "a", "b")
    logs = 20 + (rng.normal(size=(spots, 12, 4)) + rng.normal(size=(spots, 12, 1))).reshape(
        spots, -1
    )
    design = np.kron(np.eye(2), np.tile(np.eye(4), (6, 1)))
    inputs = {"x": logs, "sheet": sheet, "design": design}

    def ours(test: str) -> Any:
        experiment = dc.Experiment(
            pd.DataFrame(logs), sheet, scale="log2", formula="~ group * time"
        )
        table = dc.Pipeline(normalize="none", test=test).run(experiment).spots
        return table.loc[table["term"] == "group", "p_value"]

    def peer() -> Any:
        import pylimma

        block = sheet["subject"].to_numpy()
        shared = pylimma.duplicate_correlation(logs, design, block=block)["consensus_correlation"]
        fit = pylimma.lm_fit(logs, design, block=block, correlation=shared)
        return np.asarray(pylimma.e_bayes(fit)["p_value"])[:, 1]

    loop = """apply(x, 1, function(y) {
        fit <- aov(y ~ group * time + Error(factor(subject)), cbind(sheet, y))
        summary(fit)[[1]][[1]]$`Pr(>F)`[1]
    })"""
    limma = """{
        shared <- limma::duplicateCorrelation(x, design, block = sheet$subject)$consensus.correlation
        limma::eBayes(limma::lmFit(x, design, block = sheet$subject, correlation = shared))$p.value[, 2]
    }"""
    size = f"{spots:,} spots x 48"
    name = f"Repeated measures against a loop over aov, {size}"
    yield Work(name, 5, partial(ours, "student"), loop, inputs, 1e-8)
    name = f"Moderated repeated measures against duplicateCorrelation, {size}"
    yield Work(name, 5, partial(ours, "moderated"), limma, inputs, None, peer)


def _limma_options(volumes: Any) -> Iterator[Work]:
    logs, design = np.log2(volumes), np.column_stack([np.ones(12), np.repeat([0, 1], 6)])
    control, treatment = np.hsplit(logs, 2)

    def peer(prior: str = "", weights: str = "") -> Any:
        import pylimma

        own = pylimma.array_weights(logs, design, method="reml") if weights else None
        fit = pylimma.lm_fit(logs, design, weights=own)
        found = pylimma.e_bayes(fit, trend=prior == "trend", robust=prior == "robust", legacy=True)
        return np.asarray(found["p_value"])[:, 1]

    def peer_loess() -> Any:
        import pylimma

        return np.exp2(pylimma.normalize_cyclic_loess(np.log2(volumes)))

    weights = 'weights = limma::arrayWeights(x, design, method = "reml")'
    inputs = {"x": logs, "design": design}
    for name, options, fit, tolerance in (
        ("Gel weights", {"weights": "gels"}, f"limma::lmFit(x, design, {weights})", 1e-4),
        ("Trend prior", {"prior": "trend"}, "limma::lmFit(x, design), trend = TRUE", 1e-8),
        ("Robust prior", {"prior": "robust"}, "limma::lmFit(x, design), robust = TRUE", 1e-5),
    ):
        test = partial(dc.two_group_test, control, treatment, **options)  # type: ignore[arg-type]
        code, ours = f"limma::eBayes({fit})$p.value[, 2]", partial(_p_values, test)
        yield Work(f"{name}, Pecten", 5, ours, code, inputs, tolerance, partial(peer, **options))
    loess, code = partial(dc.normalize, volumes, "cyclic-loess"), "normalize_cyclic_loess(x)"
    yield Work("Cyclic loess, Pecten", 5, loess, code, {"x": volumes}, 1e-6, peer_loess)


def _p_values(test: Callable[[], pd.DataFrame]) -> Any:
    return test()["p_value"]


def works(context: Context) -> Iterator[Work]:
    rng, many = np.random.default_rng(context.seed), context.size(100_000, 1000)
    volumes = np.ascontiguousarray(dc.simulate(spots=many, per_group=10, seed=context.seed).volumes)
    gappy = np.where(rng.random(volumes.shape) < 0.15, np.nan, volumes)
    pecten = context.read("pecten", control="15C")
    if pecten is not None:
        yield _moderated(
            "Moderated t on a Huber fit, Pecten",
            120,
            np.log2(dc.normalize(pecten.volumes)),
            "robust",
        )
        yield _vsn("VSN, Pecten", pecten.volumes.to_numpy())
        yield from _limma_options(pecten.volumes.to_numpy())
    yield _moderated(f"Moderated t, {many:,} x 20, 15% missing", 20, np.log2(gappy), "ls")
    yield _moderated(f"Moderated t, {many:,} x 20, complete", 2, np.log2(volumes), "ls")
    yield _quantile(f"Quantile normalization, {many:,} x 20, complete", volumes)
    yield _quantile(f"Quantile normalization, {many:,} x 20, 15% missing", gappy)
    yield _vsn(f"VSN, {many // 10:,} x 20", volumes[: many // 10])
    logs = np.log2(gappy[: many * 3 // 100 + 100])
    logs = logs[np.isnan(logs).mean(axis=1) <= 0.5][: max(100, many * 3 // 100)]
    code = "impute::impute.knn(x, maxp = nrow(x) + 1)$data"
    yield Work(
        f"kNN imputation, {len(logs):,} x 20, 15% missing",
        4,
        lambda: dc.impute(logs),
        code,
        {"x": logs},
        1e-9,
    )
    yield _ar1(many // 100, rng)
    yield from _repeated(many // 100, rng)
    control, treatment = groups_of(dc.simulate("artigaud", per_group=10, seed=context.seed))
    yield Work(
        "One replicate of Artigaud's simulation: 5 tests, BH, Strimmer and Storey",
        100,
        lambda: np.concatenate(list(q_values(control, treatment, ()).values())),
        f"unlist({{{IN_R}}})",
        {"control": control, "treatment": treatment, "robust": False},
        1e-6,
    )
