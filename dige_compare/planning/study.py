"""Sample sizes under every criterion, and the power curves around them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.planning.power import power, sample_size, sample_size_for_interval

CRITERIA = {"none": "per test", "bonferroni": "Bonferroni", "bh": "FDR"}
_CURVES = (3, 6, 10, 20)


def sample_sizes(
    variances: Mapping[str, float],
    fold_change: float,
    target: float,
    length: float | None,
    **test: Any,
) -> pd.DataFrame:
    rows = []
    for basis, variance in variances.items():
        for adjust, criterion in CRITERIA.items():
            n = sample_size(fold_change, variance, target=target, adjust=adjust, **test)
            rows.append(
                (
                    basis,
                    variance,
                    criterion,
                    n,
                    float(power(n, fold_change, variance, adjust=adjust, **test)),
                )
            )
        if length is not None:
            n = sample_size_for_interval(
                length, variance, alpha=test["alpha"], paired=test["paired"]
            )
            rows.append((basis, variance, "interval length", n, np.nan))
    return pd.DataFrame(rows, columns=["basis", "variance", "criterion", "n", "power"])


def power_curves(sizes: pd.DataFrame, fold_change: float, adjust: str, **test: Any) -> pd.DataFrame:
    """Power against fold change, at usual sample sizes and at the planned one."""
    folds, curves = np.geomspace(1, max(5, fold_change, 1 / fold_change), 41), []
    for row in sizes[sizes["criterion"] == CRITERIA[adjust]].to_dict("records"):
        for n in sorted({*_CURVES, row["n"]}):
            reached = power(n, folds, row["variance"], adjust=adjust, **test)
            curves.append(
                pd.DataFrame(
                    {
                        "basis": row["basis"],
                        "variance": row["variance"],
                        "n": n,
                        "fold_change": folds,
                        "power": reached,
                    }
                )
            )
    return pd.concat(curves, ignore_index=True)
