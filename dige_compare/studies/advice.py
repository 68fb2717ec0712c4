"""Which pipeline to recommend, and the words for that. Each must be true of every run that reaches it.

The default stands unless it fails, or another holds and finds clearly more on fresh trials. No
pipeline gains from its count under the true labels.
"""

from collections.abc import Callable, Sequence
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.cautions import NO_VERDICT
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import AXES
from dige_compare.common.spelling import setting, spelled
from dige_compare.stats.methods import name_of
from dige_compare.studies.comparison import DOUBTFUL, HOLDS, UNRELIABLE, Rate
from dige_compare.studies.counts import Counts
from dige_compare.studies.evidence import SLACK, Evidence
from dige_compare.studies.trials import BALANCED, KINDS, NO_CHANGE, OWN, Trials

_UNSEEN = "No such trial can see a batch that follows the groups, or a change that all spots share."
_MARGIN = 0.05  # a gain that matters is this share of the default's true calls, and at least a spot
_ERRORS = 1.645  # standard errors by which a gain must clear the margin, a one-sided test at 5%
_NOMINEES = 2
_CHANGES = {
    NO_CHANGE: NO_CHANGE,
    BALANCED: "a few changes each way",
    OWN: "changes like those in your data",
}
_WITH = {"fdr_signs": " and signs turned", "fdr_regrouped": " and the gels regrouped", "fdr": ""}


def worst_finding(scenarios: pd.DataFrame, pipeline: str) -> str:
    """A clause on the open scenario in which a pipeline did worst."""
    rows = scenarios[(scenarios["pipeline"] == pipeline) & ~scenarios["ruled_out"]]
    if rows["fdr"].isna().any():
        return "it failed to run"
    row = rows.assign(fails=rows["verdict"] == UNRELIABLE).sort_values(["fails", "fdr"]).iloc[-1]
    rates = row.reindex([f"fdr_{x}" for x in KINDS]).astype(float)
    column = str(rates.idxmax()) if rates.notna().all() else "fdr"
    where = _CHANGES.get(row["scenario"], f'the changes "{row["scenario"]}"') + _WITH[column]
    if row["scenario"] == NO_CHANGE:
        return f"with {where}, it made a call in {row[column]:.0%} of the trials"
    return f"with {where}, {row[column]:.1%} of its calls were false"


class Advice:
    """Tries the pipelines, and gives fresh trials to those left open or put forward.

    Attributes:
        evidence: That of all trials, but for those whose power put a pipeline forward.
        chosen: The name of the one to recommend, if there is one.
    """

    def __init__(
        self,
        counts: Counts,
        trials: Trials,
        tried: Callable[..., pd.DataFrame],
        pipelines: Sequence[Pipeline],
        default: Pipeline,
        eligible: Sequence[str],
    ) -> None:
        """``tried`` gives the scores of some pipelines, on the first trials or on ``fresh`` ones."""
        self._counts, self._trials, self._default = counts, trials, default
        self._pipelines, self._eligible = {str(x): x for x in pipelines}, eligible
        self._standard = standard = str(default) if default in pipelines else ""
        doubted = [*(self._pipelines if counts.troubles else counts.hanging)]
        scores = tried(pipelines, fresh=False)
        self.evidence = Evidence(trials, scores, default.alpha, doubted)
        verdicts = {x: y for x, y in self.evidence.verdicts.items() if x not in doubted}
        nominees = self._put_forward([x for x in eligible if x != standard and x in verdicts])
        again = {*nominees, *(x for x in verdicts if verdicts[x] not in (HOLDS, UNRELIABLE))}
        if nominees or not self._stands():
            again.add(standard)
        again, put_forward = map(self.evidence.with_twins, (again, nominees))
        if retried := [x for x in pipelines if str(x) in again]:
            fresh = tried(retried, fresh=True)
            chose = scores["pipeline"].isin(put_forward) & (scores["scenario"] == trials.likeliest)
            scores = pd.concat([scores[~chose], fresh], ignore_index=True)
            self.evidence = Evidence(trials, scores, default.alpha, doubted)
        passed = (x for x in nominees if self.evidence.verdicts[x] == HOLDS)
        if self._stands():
            passed = (x for x in passed if self._gain(x, fresh=True, errors=_ERRORS))
        self.chosen = next(passed, standard * self._stands())

    def _stands(self) -> bool:
        return bool(self._standard) and self.evidence.verdicts[self._standard] != UNRELIABLE

    def _gain(self, name: str, *, fresh: bool, errors: float = 0) -> float:
        """Its power over the default's on the same trials, or 0 if it does not clear the margin.

        Nor does one that finds more only by making too many false calls.
        """
        scores = self.evidence.scores
        scores = scores[(scores["scenario"] == self._trials.likeliest) & (scores["fresh"] == fresh)]
        own, other = (scores[scores["pipeline"] == x] for x in (name, self._standard))
        power, default = (x["power"].fillna(0).to_numpy() for x in (own, other))
        margin = max(_MARGIN * default.mean(), 1 / self._trials.changes)
        beyond = pd.Series(power - default - margin)
        sound = own["fdr"].mean() <= SLACK * self._default.alpha
        clears = sound and beyond.mean() > errors * beyond.sem()
        return clears * power.mean() / max(default.mean(), 1e-9)

    def _put_forward(self, rivals: Sequence[str]) -> list[str]:
        """Of those that find about most, the first in the grid. Those that hold come before others."""
        verdicts, power = self.evidence.verdicts, self.evidence.of(self._trials.likeliest)["power"]
        left = [x for x in rivals if verdicts[x] not in (DOUBTFUL, UNRELIABLE)]
        if verdicts.get(self._standard) == HOLDS:  # otherwise it may yet fail
            left = [x for x in left if self._gain(x, fresh=False)]
        nominees: list[str] = []
        while left and len(nominees) < _NOMINEES:
            best = power[[x for x in left if verdicts[x] == HOLDS] or left].fillna(0)
            nominees.append(best.index[best >= best.max() / (1 + _MARGIN)][0])
            left.remove(nominees[-1])
        return nominees

    def _named(self, name: str) -> str:
        """By the options that analyze needs for it. With negative volumes the default has one."""
        pipeline = self._pipelines[name]
        implied = {x: pipeline.implied(x) for x in AXES} | {"normalize": "stable"}
        axes = [x for x in AXES if getattr(pipeline, x) != implied[x]]
        options = ", ".join(setting(x, name_of(getattr(pipeline, x))) for x in axes)
        if name == self._standard:
            options = "the standard analysis" + f" with {options}" * bool(options)
        return f"{options} ({name})" if options else name

    def _in_favour(self, name: str, scenarios: pd.DataFrame) -> tuple[str, str]:
        """The headline for a pipeline that is recommended, and the reason."""
        verdict, standard = self.evidence.verdicts[name], self._standard
        kept = f"kept its false calls near or under the {100 * self._default.alpha:g}% allowed"
        trials, others = "trials on the noise of your gels", len(self._pipelines) > 1
        if name == standard:
            best = (
                " No other that could be chosen was shown to hold and find clearly more." * others
            )
            if verdict == HOLDS:
                return "The standard analysis holds on your gels", f"In {trials}, it {kept}.{best}"
            return "The standard analysis was not shown to fail on your gels", (
                f"The {trials} showed neither that it holds nor that it fails. At worst, "
                f"{worst_finding(scenarios, name)}.{best}"
            )
        if not standard:
            best = " No other on your list was shown to do clearly better." * others
            return f"The pipeline {name} holds on your gels", f"In {trials}, it {kept}.{best}"
        if not self._stands():
            return "The standard analysis fails on your gels, but another holds", (
                f"The standard analysis fails: {worst_finding(scenarios, standard)}. In {trials}, "
                f"this choice {kept}."
            )
        gain = self._gain(name, fresh=True)
        more = "over twice as many" if gain > 2 else f"about {5 * round(20 * (gain - 1))}% more"
        return f"Another pipeline finds {more} changes in trials on your gels", (
            f"In {trials}, it found {more} changes {'as' if gain > 2 else 'than'} the standard "
            f"analysis, and {kept}."
        )

    def _rates(self, name: str, scenarios: pd.DataFrame) -> tuple[str, dict[str, Any]]:
        """The average, and the risk for one list."""
        rows = scenarios[scenarios["pipeline"] == name].set_index("scenario")
        row, null = rows.loc[self._trials.likeliest].to_dict(), rows.loc[NO_CHANGE].to_dict()
        rate, risk = Rate(row["fdr"], row["fdr_low"], row["fdr_high"]), row["risk"]
        if np.isnan(risk):
            return "", {}
        most = f"no more than {ceil(100 * risk - 1e-9)}% were" if risk else "none was"
        text = (
            f"With {_CHANGES[self._trials.likeliest]}, it found {row['power']:.0%} of them, and on "
            f"average {rate} of its calls were false. In at least 9 trials of 10, {most}."
        )
        if not null["ruled_out"]:
            text += f" With no change, it made a call in {null['fdr']:.1%} of the trials."
        return text, {"error_rate": rate, "risk": risk}

    def _safest(self, scenarios: pd.DataFrame) -> str:
        """The one that erred least. Under half of alpha, the error no longer decides."""
        rows = scenarios[~scenarios["ruled_out"]]
        error = rows["fdr"].fillna(1).groupby(rows["pipeline"]).max().clip(self._default.alpha / 2)
        power, hanging = self.evidence.of(self._trials.likeliest)["power"], self._counts.hanging
        names = self._eligible or self._pipelines
        return min(names, key=lambda x: (x in hanging, error[x], -power[x]))

    def fields(self) -> dict[str, Any]:
        """Those of a Comparison."""
        scenarios, counts = self.evidence.scenarios([*self._pipelines]), self._counts
        name, more = self.chosen or self._safest(scenarios), ""
        fields: dict[str, Any] = {}
        choice = f"{'Use' if self.chosen else 'The safest choice is'} {self._named(name)}"
        if counts.troubles:
            headline, more = NO_VERDICT, " ".join(counts.troubles)
            passed = ". It was not seen to fail" * bool(self.chosen)
            answer = f"{choice}{passed}, but your calls may hang on something that the trials lack."
        elif self.chosen:
            headline, why = self._in_favour(name, scenarios)
            answer, (more, fields) = f"{choice}. {why}", self._rates(name, scenarios)
        else:
            why = counts.hanging.get(name) or f"at worst, {worst_finding(scenarios, name)}"
            headline = "No pipeline can be recommended for your gels"
            answer = f"No pipeline that could be chosen was shown to hold. {choice}; {why}."
            more = "The standard analysis is not on your list." * (not self._standard)
        return fields | {
            "recommended" if self.chosen else "safest": self._pipelines[name],
            "headline": headline,
            "verdict": spelled("\n".join(filter(None, [answer, more, _UNSEEN]))),
            "scenarios": scenarios,
            "calibration": self.evidence.calibration(),
            "relabellings": int(self.evidence.of(NO_CHANGE)["n"].max()),
        }
