"""What the scores of the trials show, as the tables of a comparison."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dige_compare.studies import results
from dige_compare.studies.comparison import DOUBTFUL, FEWEST_TRIALS, HOLDS, NOT_SHOWN, UNRELIABLE
from dige_compare.studies.scores import summarize
from dige_compare.studies.trials import BALANCED, KINDS, NO_CHANGE, Trials

SLACK = 1.25  # an error rate of up to this many times alpha is allowed


def _verdict(rows: "np.recarray[Any, Any]") -> str:
    """A study's, against the slack rate. One that stays open is doubtful if the estimate is over it."""
    alpha, n = rows.alpha[0], rows.n
    # A few trials with no change can agree by chance, so they have at least the binomial error.
    least = np.sqrt(alpha * (1 - alpha) / n.clip(1)) * (rows.scenario == NO_CHANGE)
    errors = np.maximum(rows.fdr_se, least)
    found = results.verdict({"n": n, "fdr": rows.fdr, "fdr_se": errors}, SLACK * alpha)
    if found == results.EXCEEDS:
        return UNRELIABLE
    if (rows.failures > 0.1 * (n + rows.failures)).any():
        return DOUBTFUL
    if found == results.HOLDS:
        return HOLDS
    return DOUBTFUL if n.min() >= FEWEST_TRIALS and rows.fdr.mean() > SLACK * alpha else NOT_SHOWN


def _verdicts(summary: pd.DataFrame, by: str | list[str]) -> "pd.Series[str]":
    rows, groups = summary.to_records(index=False), summary.groupby(by).indices
    return pd.Series({key: _verdict(rows[numbers]) for key, numbers in groups.items()})


def with_limits(rows: pd.DataFrame) -> pd.DataFrame:
    """Clopper and Pearson's interval of the FDR, on Korn and Graubard's effective number of calls."""
    n, fdr = rows["n"], rows["fdr"]
    size = (fdr * (1 - fdr) / rows["fdr_se"] ** 2).mask(fdr == 0, np.inf).fillna(0)
    size = size.clip(n, n * rows["calls"].clip(1))
    wrong, right = fdr * size, (1 - fdr) * size
    return rows.assign(
        fdr_low=special.betaincinv(wrong, right + 1, 0.025).mask(fdr == 0, 0),
        fdr_high=special.betaincinv(wrong + 1, right, 0.975).mask(fdr == 1, 1),
    )


def _risk(shares: "pd.Series[float]") -> float:
    """A false share that one more trial would exceed with a chance of at most a tenth."""
    return float(np.quantile(shares, min(0.9 + 0.9 / len(shares), 1), method="inverted_cdf"))


class Evidence:
    """What a table of scores shows. The ``doubted`` pipelines have a trouble that no trial has.

    Attributes:
        scores: Those at the pipelines' alpha.
        verdicts: Each pipeline's, over the scenarios that are not ruled out.
    """

    def __init__(
        self, trials: Trials, scores: pd.DataFrame, alpha: float, doubted: Collection[str]
    ) -> None:
        self._trials, self._every, self.alpha = trials, scores, alpha
        self.scores, by = scores[scores["alpha"] == alpha], ["pipeline", "scenario"]
        rows, kinds = (summarize(self.scores, [*by, *x, "alpha"]) for x in ([], ["kind"]))
        each = _verdicts(rows, by).mask(_verdicts(kinds, by) == UNRELIABLE, UNRELIABLE)
        rows = with_limits(rows).join(each.rename("verdict"), on=by)
        counted = rows[rows["scenario"].isin(trials.open)]
        whole = _verdicts(counted, "pipeline")
        whole[counted["pipeline"][counted["verdict"] == UNRELIABLE]] = UNRELIABLE
        whole[whole.index.isin(doubted) & (whole != UNRELIABLE)] = DOUBTFUL
        self.verdicts: dict[Any, str] = whole.to_dict()
        rows.loc[rows["pipeline"].isin(doubted) & (rows["verdict"] == HOLDS), "verdict"] = DOUBTFUL
        holding = rows["pipeline"].map(whole) == HOLDS  # so one high estimate is chance
        rows.loc[holding & (rows["verdict"] == DOUBTFUL), "verdict"] = NOT_SHOWN
        rates = kinds.pivot(index=by, columns="kind", values="fdr").reindex(columns=KINDS)
        risks = self.scores.dropna(subset="fdr").groupby([*by, "kind"])["fdr"].agg(_risk)
        self._rows = rows = rows.set_index(by).join(rates.add_prefix("fdr_"))
        rows["risk"] = risks.groupby(by).max().reindex(rows.index).where(rows["n"] >= FEWEST_TRIALS)
        rows["fresh"] = self.scores.groupby(by)["fresh"].any()

    def with_twins(self, names: Collection[str]) -> set[str]:
        """These pipelines, and any that scored as one of them in every trial."""
        scores = self.scores.set_index("pipeline")[["calls", "fdr", "power"]].fillna(-1)
        each = {str(name): own.to_numpy().tobytes() for name, own in scores.groupby(level=0)}
        return {name for name in each if any(each[name] == each.get(x) for x in names)}

    def of(self, scenario: str) -> pd.DataFrame:
        """The summary of one scenario, by pipeline."""
        return pd.DataFrame(self._rows.xs(scenario, level="scenario"))

    def scenarios(self, pipelines: Sequence[str]) -> pd.DataFrame:
        known, by = self._trials.scenarios, ["pipeline", "scenario"]
        rows = self._rows.reindex(pd.MultiIndex.from_product([pipelines, [*known]], names=by))
        rows, names = rows.reset_index(), rows.index.get_level_values("scenario")
        return rows[by].assign(
            share_up=[known[x].up for x in names],
            share_down=[known[x].share - known[x].up for x in names],
            ruled_out=~names.isin(self._trials.open),
            trials=rows["n"].fillna(0).astype(int),
            **rows[["fdr", "fdr_low", "fdr_high", "power", "power_se"]],
            verdict=rows["verdict"].fillna(NOT_SHOWN),
            fresh=rows["fresh"].eq(True),
            **rows[[f"fdr_{x}" for x in KINDS]],
            risk=rows["risk"].mask(names == NO_CHANGE),
        )

    def columns(self) -> pd.DataFrame:
        """Those of the grid that the trials fill, by pipeline."""
        null, spiked = self.of(NO_CHANGE), self.of(BALANCED)
        sources = {"shuffled_mean": (null, "calls"), "shuffled_any": (null, "any_call")}
        sources |= {"spiked_fdr": (spiked, "fdr"), "spiked_power": (spiked, "power")}
        columns: dict[str, pd.Series[float]] = {}
        for name, (rows, score) in sources.items():
            columns |= {name: rows[score], f"{name}_se": rows[f"{score}_se"]}
        return pd.DataFrame(columns).assign(verdict=pd.Series(self.verdicts))

    def calibration(self) -> pd.DataFrame:
        """The actual FDR at each threshold, and the power at each fold change."""
        rates = summarize(self._every[self._every["scenario"] == BALANCED], ["pipeline", "alpha"])
        rows = [(x.pipeline, "fdr", x.alpha, x.fdr, x.fdr_se) for x in rates.itertuples()]
        for fold in self._trials.folds:
            power = self.of(BALANCED).reindex(columns=[f"fold {fold}", f"fold {fold}_se"])
            rows += [(name, "power", fold, x, se) for name, x, se in power.itertuples()]
        return pd.DataFrame(rows, columns=["pipeline", "measure", "at", "estimate", "se"])
