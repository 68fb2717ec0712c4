"""The tables of the finished trials. Where a pipeline had fresh trials, only those count."""

import numpy as np
import pandas as pd

from dige_compare.comparison.evidence import REGROUPED, SIGNS, mean_and_error, worst
from dige_compare.comparison.judgement import ESTIMATES
from dige_compare.comparison.race import Race
from dige_compare.comparison.scenarios import AT_BALANCED, AT_NO_CHANGE
from dige_compare.comparison.trials import Score


class Tables:
    """Of the first ``asked`` pipelines."""

    def __init__(self, screen: Race, fresh: Race, asked: int) -> None:
        self._screen, self._fresh, self._trials = screen, fresh, fresh.trials
        self._names = [str(x) for x in self._trials.pipelines[:asked]]

    def _race(self, pipeline: int, scenario: int) -> Race:
        return self._fresh if self._fresh.count(pipeline, scenario) else self._screen

    def scores(self, pipeline: int, scenario: int) -> list[Score]:
        return self._race(pipeline, scenario).scores[pipeline, scenario]

    def summary(self) -> pd.DataFrame:
        rows, verdicts = [], []
        for pipeline in range(len(self._names)):
            null = [(x.calls, x.calls > 0) for x in self.scores(pipeline, AT_NO_CHANGE)]
            spiked = [(x.false_share[0], x.power) for x in self.scores(pipeline, AT_BALANCED)]
            rows.append(np.hstack([mean_and_error(null), mean_and_error(spiked)]).ravel())
            found = (self._race(pipeline, x).assessed(pipeline, x) for x in self._trials.open)
            verdicts.append(worst(x.verdict for x in found))
        table = pd.DataFrame(rows, columns=[*ESTIMATES, *(f"{name}_se" for name in ESTIMATES)])
        return table.assign(verdict=verdicts)

    def calibration(self) -> pd.DataFrame:
        rows = []
        for pipeline, name in enumerate(self._names):
            scores = self.scores(pipeline, AT_BALANCED)
            for measure, points, values in (
                ("fdr", self._trials.thresholds, [x.false_share for x in scores]),
                ("power", self._trials.folds, [x.power_by_fold for x in scores]),
            ):
                found = zip(points, *mean_and_error(values), strict=True)
                rows += [(name, measure, *point) for point in sorted(found)]
        return pd.DataFrame(rows, columns=["pipeline", "measure", "at", "estimate", "se"])

    def _row(self, pipeline: int, index: int) -> dict[str, object]:
        race, scenario = self._race(pipeline, index), self._trials.scenarios[index]
        found, power = race.assessed(pipeline, index), np.full(2, np.nan)
        if scenario.share and found.pooled.trials:
            power = np.ravel(mean_and_error([x.power for x in race.scores[pipeline, index]]))
        kinds = {name: own.fdr for name, own in found.kinds.items()}
        return {
            "pipeline": self._names[pipeline],
            "scenario": scenario.name,
            "share_up": scenario.up,
            "share_down": scenario.share - scenario.up,
            "ruled_out": index not in self._trials.open,
            "trials": found.pooled.trials,
            **dict(zip(("fdr", "fdr_low", "fdr_high"), found.pooled.rate, strict=True)),
            "power": power[0],
            "power_se": power[1],
            "verdict": found.verdict,
            "fresh": race.fresh,
            **{f"fdr_{name}": kinds.get(name, np.nan) for name in (SIGNS, REGROUPED)},
            "risk": found.risk,
        }

    def scenarios(self) -> pd.DataFrame:
        count = len(self._trials.scenarios)
        return pd.DataFrame(
            [self._row(x, i) for x in range(len(self._names)) for i in range(count)]
        )
