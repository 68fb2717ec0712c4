"""The methods that the benchmark times, each with its counterparts in R and pylimma."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from validation.document import Context


@dataclass(frozen=True)
class Work:
    """All sides start from arrays in memory, and return the numbers that are compared.

    Without a ``tolerance``, R and pylimma do the same job by another method.
    """

    name: str
    ours: Callable[[], Any]
    code: str
    inputs: dict[str, Any]
    tolerance: float | None
    peer: Callable[[], Any] | None = None
    package: str = "base"
    target: float = 1  # times as fast as R


def _pylimma(function: str, *arguments: Any, **options: Any) -> Any:
    return getattr(import_module("pylimma"), function)(*arguments, **options)


def _peer_p(logs: Any, design: Any, bayes: dict[str, bool], **options: Any) -> Any:
    fit = _pylimma("lm_fit", logs, design, **options)
    return np.asarray(_pylimma("e_bayes", fit, **bayes)["p_value"])[:, 1]


def _our_p(*arguments: Any, **options: Any) -> Any:
    return dc.two_group_test(*arguments, **options)["p_value"]


def _moderated(name: str, logs: Any, method: str) -> Work:
    control, treatment = (np.ascontiguousarray(half) for half in np.hsplit(logs, 2))
    design = np.column_stack([np.ones(logs.shape[1]), np.repeat([0, 1], logs.shape[1] // 2)])
    test, options = (
        ("moderated-huber", {"maxit": 1000}) if method == "robust" else ("moderated", {})
    )
    peer = partial(_peer_p, logs, design, {"legacy": True}, method=method, **options)
    fit = f'limma::lmFit(x, design, method = "{method}"{", maxit = 1000" * bool(options)})'
    ours, code = partial(_our_p, control, treatment, test), f"classical_ebayes({fit})$p.value[, 2]"
    return Work(name, ours, code, {"x": logs, "design": design}, 1e-8 if options else 1e-9, peer)


def _quantile(name: str, volumes: Any) -> Work:
    ours, peer = partial(dc.normalize, volumes), partial(_pylimma, "normalize_quantiles", volumes)
    return Work(name, ours, "limma::normalizeQuantiles(x)", {"x": volumes}, 1e-10, peer)


def _vsn(name: str, volumes: Any) -> Work:
    ours, peer = partial(dc.normalize, volumes, "vsn"), partial(_pylimma, "normalize_vsn", volumes)
    return Work(name, ours, "vsn::justvsn(x, verbose = FALSE)", {"x": volumes}, 1e-6, peer, "vsn")


def _ar1(spots: int, rng: np.random.Generator) -> Work:
    sheet = pd.DataFrame(product(range(12), range(1, 5)), columns=["subject", "group"])
    logs = rng.normal(size=(spots, 12, 4))
    logs = 20 + (logs + 0.6 * np.roll(logs, 1, axis=2)).reshape(spots, -1)

    def ours() -> Any:
        experiment = dc.Experiment(
            pd.DataFrame(logs), sheet, scale="log2", control="1", correlation="ar1"
        )
        pipeline = dc.Pipeline(normalize="none", test="student", df="asymptotic")
        return pipeline.run(experiment).spots["statistic"]

    code = """apply(x, 1, function(y) {
        fit <- nlme::gls(y ~ factor(group), cbind(sheet, y), nlme::corAR1(form = ~ group | subject))
        anova(fit)[2, "F-value"]
    })"""
    name = f"AR(1) against a loop over gls, {spots:,} spots"
    return Work(name, ours, code, {"x": logs, "sheet": sheet}, 1e-4)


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
        block = sheet["subject"].to_numpy()
        shared = _pylimma("duplicate_correlation", logs, design, block=block)
        return _peer_p(logs, design, {}, block=block, correlation=shared["consensus_correlation"])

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
    yield Work(name, partial(ours, "student"), loop, inputs, 1e-8)
    name = f"Moderated repeated measures against duplicateCorrelation, {size}"
    yield Work(name, partial(ours, "moderated"), limma, inputs, None, peer)


def _limma_options(volumes: Any) -> Iterator[Work]:
    logs, design = np.log2(volumes), np.column_stack([np.ones(12), np.repeat([0, 1], 6)])
    control, treatment = np.hsplit(logs, 2)

    def peer(prior: str = "", weights: str = "") -> Any:
        own = _pylimma("array_weights", logs, design, method="reml") if weights else None
        bayes = {"trend": prior == "trend", "robust": prior == "robust", "legacy": True}
        return _peer_p(logs, design, bayes, weights=own)

    def peer_loess() -> Any:
        return np.exp2(_pylimma("normalize_cyclic_loess", np.log2(volumes)))

    weights = 'weights = limma::arrayWeights(x, design, method = "reml")'
    inputs = {"x": logs, "design": design}
    for name, options, fit, tolerance in (
        ("Gel weights", {"weights": "gels"}, f"limma::lmFit(x, design, {weights})", 1e-4),
        ("Trend prior", {"prior": "trend"}, "limma::lmFit(x, design), trend = TRUE", 1e-8),
        ("Robust prior", {"prior": "robust"}, "limma::lmFit(x, design), robust = TRUE", 1e-5),
    ):
        code = f"limma::eBayes({fit})$p.value[, 2]"
        ours = partial(_our_p, control, treatment, **options)
        yield Work(f"{name}, Pecten", ours, code, inputs, tolerance, partial(peer, **options))
    loess, code = partial(dc.normalize, volumes, "cyclic-loess"), "normalize_cyclic_loess(x)"
    yield Work("Cyclic loess, Pecten", loess, code, {"x": volumes}, 1e-6, peer_loess)


def _hidden(spots: int) -> Work:
    """Two patterns cross the groups."""
    rng = np.random.default_rng(0)
    logs = 20 + rng.lognormal(-1.2, 0.3, (spots, 1)) * rng.normal(size=(spots, 12))
    logs += rng.normal(0, 0.3, (spots, 2)) @ rng.normal(size=(2, 12))
    groups = pd.Series(np.repeat(["control", "treated"], 6))
    gels = dc.Experiment(pd.DataFrame(logs), groups, scale="log2")
    pipeline = dc.Pipeline(normalize="none", test="moderated", hidden="auto")
    code = """{
        design <- cbind(1, rep(0:1, each = 6))
        count <- sva::num.sv(x, design)
        if (count > 0) capture.output(found <- sva::sva(x, design, design[, 1, drop = FALSE], n.sv = count)$sv)
        limma::eBayes(limma::lmFit(x, cbind(design, if (count > 0) found)))$p.value[, 2]
    }"""
    name = f"`--hidden auto` with its tables, against sva and limma, {spots:,} x 12"
    return Work(
        name,
        lambda: pipeline.run(gels).spots["p_value"],
        code,
        {"x": logs},
        None,
        package="sva",
    )


def works(context: Context) -> Iterator[Work]:
    rng, many = np.random.default_rng(context.seed), context.size(100_000, 1000)
    volumes = np.ascontiguousarray(dc.simulate(spots=many, per_group=10, seed=context.seed).volumes)
    gappy = np.where(rng.random(volumes.shape) < 0.15, np.nan, volumes)
    pecten = context.read("pecten", control="15C")
    if pecten is not None:
        logs = np.log2(dc.normalize(pecten.volumes.to_numpy()))
        yield _moderated("Moderated t on a Huber fit, Pecten", logs, "robust")
        yield _vsn("VSN, Pecten", pecten.volumes.to_numpy())
        yield from _limma_options(pecten.volumes.to_numpy())
    yield _moderated(f"Moderated t, {many:,} x 20, 15% missing", np.log2(gappy), "ls")
    yield _moderated(f"Moderated t, {many:,} x 20, complete", np.log2(volumes), "ls")
    yield _quantile(f"Quantile normalization, {many:,} x 20, complete", volumes)
    yield _quantile(f"Quantile normalization, {many:,} x 20, 15% missing", gappy)
    yield _vsn(f"VSN, {many // 10:,} x 20", volumes[: many // 10])
    logs = np.log2(gappy[: many * 3 // 100 + 100])
    logs = logs[np.isnan(logs).mean(axis=1) <= 0.5][: max(100, many * 3 // 100)]
    code = "impute::impute.knn(x, maxp = nrow(x) + 1)$data"
    name = f"kNN imputation, {len(logs):,} x 20, 15% missing"
    yield Work(name, partial(dc.impute, logs), code, {"x": logs}, 1e-9, target=4)
    yield _ar1(many // 100, rng)
    yield from _repeated(many // 100, rng)
    yield _hidden(many // 10)
