"""The recommendation in words. Every sentence must be true of each run that can reach it."""

from collections.abc import Callable
from math import ceil

from dige_compare.analysis.settings import Settings
from dige_compare.common.spelling import setting
from dige_compare.stats import methods
from dige_compare.stats.kinds import Method
from dige_compare.stats.methods import Step
from dige_compare.study.comparison import FEWEST_TRIALS
from dige_compare.study.evidence import DOUBTFUL, HOLDS, REGROUPED, SIGNS, UNRELIABLE
from dige_compare.study.grid import differing_axes
from dige_compare.study.rule import Check, Reason, Ruling
from dige_compare.study.trials import AT_NO_CHANGE, BALANCED, OWN

UNSEEN = "No such trial can see a batch that follows the groups, or a change that all spots share."
_STANDARD = "the standard analysis"
_KINDS = {SIGNS: "signs turned", REGROUPED: "the gels regrouped"}
_CHANGES = {BALANCED: "a few changes each way", OWN: "changes like those in your data"}
_STEPS = {
    "hidden": "allowing for hidden batches",
    "gaps": "treating missing spots as evidence",
    "weights": "giving noisy gels less weight",
    "prior": "using the {} prior",
    "null": "using the {} null",
}
_METHODS: dict[str, Callable[[Step], Method]] = {
    "normalize": methods.normalization,
    "impute": methods.imputation,
    "test": methods.test,
    "adjust": methods.adjustment,
}


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _about(share: float) -> str:
    """A gain is known to a few points at best."""
    return f"about {5 * max(round(20 * share), 1)}%"


class Advice:
    """The words for a ruling.

    Attributes:
        headline: The answer in one sentence, without a full stop.
        answer: What to use, why, and what it gains, in two or three sentences.
    """

    def __init__(self, check: Check, ruling: Ruling, asked: int) -> None:
        self._check, self._trials, self._asked = check, check.race.trials, asked
        self._index, self._default = ruling.pipeline, self._trials.default
        self._pipeline = self._trials.pipelines[self._index]
        self._changed = differing_axes(self._pipeline, self._trials.pipelines[self._default])
        self._steps = _joined([self._step(axis) for axis in self._changed])
        self._allowed = f"the {100 * self._trials.alpha:g}% allowed"
        self._kept = f"kept its false calls near or under {self._allowed}"
        self.headline, self.answer = {
            Reason.STANDS: self._stands,
            Reason.STANDS_IN: self._stands_in,
            Reason.GAINS: self._gains,
            Reason.REPLACES: self._replaces,
            Reason.BEST_LISTED: self._best_listed,
            Reason.NOTHING_HOLDS: self._nothing_holds,
            Reason.TOO_FEW_TRIALS: self._too_few_trials,
        }[ruling.reason]()

    def _step(self, axis: str) -> str:
        step = getattr(self._pipeline, axis)
        if axis in _METHODS:
            return f"using {_METHODS[axis](step).summary}"
        return _STEPS.get(axis, f"using the {axis} {{}}").format(step)

    def _named(self) -> str:
        """By the options that analyze needs for it. With negative volumes the default has one."""
        axes = differing_axes(self._pipeline, Settings(normalize="stable"))
        options = _joined([setting(x, methods.name_of(getattr(self._pipeline, x))) for x in axes])
        if not self._changed:
            options = _STANDARD + f" with {options}" * bool(options)
        return f"{options} ({self._pipeline})"

    def _failure(self, pipeline: int) -> str:
        """Its worst finding, as a clause. scenarios.csv has the figure."""
        index = self._check.weakest(pipeline)
        kinds, name = self._check.race.assessed(pipeline, index).kinds, self._scenario(index)
        kind = max(kinds, key=lambda x: kinds[x].fdr)
        where = f"with {name}" + f" and {_KINDS[kind]}" * (len(kinds) > 1)
        if min(x.ran for x in kinds.values()) < 0.9:
            return f"{where}, it often failed to run"
        if index == AT_NO_CHANGE:
            return f"{where}, it made a call in {kinds[kind].fdr:.1%} of the trials"
        return f"{where}, {kinds[kind].fdr:.1%} of its calls were false"

    def _scenario(self, index: int) -> str:
        name = self._trials.scenarios[index].name
        return name if index == AT_NO_CHANGE else _CHANGES.get(name, f'the changes "{name}"')

    def _standing(self) -> tuple[str, str]:
        """How a pipeline that was not shown to fail did: as a verb, and as a sentence."""
        verdict = self._check.verdict(self._index)
        if verdict == HOLDS:
            return "holds", f"In trials on the noise of your gels, it {self._kept}."
        evidence = "Trials on the noise of your gels showed neither that it holds nor that it fails"
        if verdict == DOUBTFUL:
            evidence += f", but treat its weakest calls with care: {self._failure(self._index)}"
        return "was not shown to fail", f"{evidence}."

    def _stands(self) -> tuple[str, str]:
        verb, evidence = self._standing()
        others = " No other was shown to hold and find clearly more." * (self._asked > 1)
        answer = f"Use {self._named()}. {evidence}{others}"
        return f"The standard analysis {verb} on your gels", answer

    def _stands_in(self) -> tuple[str, str]:
        verb, evidence = self._standing()
        why = "Some calls of the standard analysis hang on a pattern in your gels"
        return f"{why}, but {self._steps} {verb}", (
            f"Use {self._named()}. {why}, and this choice allows for that. {evidence}"
        )

    def _gains(self) -> tuple[str, str]:
        power, default, _ = self._check.gain(self._index)
        doubled = power >= 2 * default
        more = "over twice as many" if doubled else f"{_about(power / default - 1)} more"
        steps = self._steps[:1].upper() + self._steps[1:]
        return f"{steps} finds {more} changes in trials on your gels", (
            f"Use {self._named()}. In trials on the noise of your gels, it found {more} changes "
            f"{'as' if doubled else 'than'} {_STANDARD}, and {self._kept}."
        )

    def _replaces(self) -> tuple[str, str]:
        why, evidence = "The standard analysis warns against itself on your gels", ""
        if self._check.verdict(self._default) == UNRELIABLE:
            why = "The standard analysis fails on your gels"
            evidence = f": {self._failure(self._default)}"
        return f"{why}, but {self._steps} holds", (
            f"Use {self._named()}. {why}{evidence}. In trials on their noise, this choice {self._kept}."
        )

    def _best_listed(self) -> tuple[str, str]:
        best = " No other on your list was shown to do clearly better." * (self._asked > 1)
        return f"The pipeline {self._pipeline} holds on your gels", (
            f"Use {self._pipeline}. In trials on the noise of your gels, it {self._kept}.{best}"
        )

    def _nothing_holds(self) -> tuple[str, str]:
        safest = f"The safest choice is {self._named()}"
        if self._index >= self._asked:
            safest += ", which is not on your list"
        elif self._check.verdict(self._index) in (DOUBTFUL, UNRELIABLE):
            safest += f", but {self._failure(self._index)}"
        return "No pipeline can be recommended for your gels", (
            f"No pipeline can be recommended: of the {self._asked} tried, none that could be chosen "
            f"was shown to keep its false calls near {self._allowed}. {safest}. Look in the report "
            "for an outlying gel or a batch, and confirm any spot on new samples."
        )

    def _too_few_trials(self) -> tuple[str, str]:
        return "There were too few trials to recommend a pipeline", (
            f"No pipeline can be recommended on under {FEWEST_TRIALS} trials of each scenario: "
            f"raise `--shuffles`. Until then, the safest choice is {self._named()}."
        )

    def rates(self) -> str:
        """The average and the risk for one list, from the fresh trials of a recommended pipeline."""
        race, likeliest = self._check.race, self._trials.likeliest
        assessment = race.assessed(self._index, likeliest)
        risk = ceil(100 * assessment.risk - 1e-9)
        text = (
            f"With {self._scenario(likeliest)}, it found {race.powers(self._index).mean():.0%} of "
            f"them, and on average {assessment.pooled.rate} of its calls were false. In at least 9 "
            f"trials of 10, {f'no more than {risk}% were' if risk else 'none was'}."
        )
        if AT_NO_CHANGE in self._trials.open:
            rate = race.assessed(self._index, AT_NO_CHANGE).pooled.fdr
            text += f" With no change, it made a call in {rate:.1%} of the trials."
        return text
