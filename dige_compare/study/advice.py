"""The recommendation in words. Every sentence must be true of each run that can reach it."""

from collections.abc import Callable, Iterator
from math import ceil

from dige_compare.analysis.settings import AXES, Settings
from dige_compare.common.spelling import setting
from dige_compare.stats import methods
from dige_compare.stats.kinds import Method
from dige_compare.stats.methods import Step
from dige_compare.study.comparison import FEWEST_TRIALS
from dige_compare.study.evidence import DOUBTFUL, HOLDS, REGROUPED, SIGNS, UNRELIABLE
from dige_compare.study.rule import Check, Reason, Ruling
from dige_compare.study.trials import AT_NO_CHANGE, BALANCED, OWN

BLIND = "No such trial can see a batch that follows the groups, or a change that all spots share."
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


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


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
        self._own, self._usual = (self._trials.pipelines[x] for x in (self._index, self._default))
        self._changed = [x for x in AXES if getattr(self._own, x) != getattr(self._usual, x)]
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

    def _steps(self) -> Iterator[str]:
        for axis in self._changed:
            step = getattr(self._own, axis)
            if axis in _METHODS:
                yield f"using {_METHODS[axis](step).summary}"
            else:
                yield _STEPS.get(axis, f"using the {axis} {{}}").format(step)

    def _named(self) -> str:
        """By the options that analyze needs for it. With negative volumes the default has one."""
        own, plain = self._own, Settings(normalize="stable")
        axes = [x for x in AXES if getattr(own, x) != getattr(plain, x)]
        options = _joined([setting(x, methods.name_of(getattr(own, x))) for x in axes])
        if not self._changed:
            options = _STANDARD + f" with {options}" * bool(options)
        return f"{options} ({own})"

    def _failure(self, pipeline: int) -> str:
        """Its worst finding, as a clause. scenarios.csv has the figure."""
        index = self._check.weakest(pipeline)
        kinds, name = self._check.race.assessed(pipeline, index).kinds, self._scenario(index)
        kind = max(kinds, key=lambda x: kinds[x].fdr)
        where = f"with {name}" + f" and {_KINDS[kind]}" * (len(kinds) > 1)
        if min(own.ran for own in kinds.values()) < 0.9:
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
        found = "Trials on the noise of your gels showed neither that it holds nor that it fails"
        if verdict == DOUBTFUL:
            found += f", but treat its weakest calls with care: {self._failure(self._index)}"
        return "was not shown to fail", f"{found}."

    def _stands(self) -> tuple[str, str]:
        verb, found = self._standing()
        others = " No other was shown to hold and find clearly more." * (self._asked > 1)
        return f"The standard analysis {verb} on your gels", f"Use {self._named()}. {found}{others}"

    def _stands_in(self) -> tuple[str, str]:
        verb, found = self._standing()
        why = "Some calls of the standard analysis hang on a pattern in your gels"
        return f"{why}, but {_joined([*self._steps()])} {verb}", (
            f"Use {self._named()}. {why}, and this choice allows for that. {found}"
        )

    def _gains(self) -> tuple[str, str]:
        own, usual, _ = self._check.gain(self._index)
        more = f"{_about(own / usual - 1)} more" if own < 2 * usual else "over twice as many"
        steps = _sentence(_joined([*self._steps()]))
        return f"{steps} finds {more} changes in trials on your gels", (
            f"Use {self._named()}. In trials on the noise of your gels, it found {more} changes "
            f"{'than' if own < 2 * usual else 'as'} {_STANDARD}, and {self._kept}."
        )

    def _replaces(self) -> tuple[str, str]:
        why, found = "The standard analysis warns against itself on your gels", ""
        if self._check.verdict(self._default) == UNRELIABLE:
            why = "The standard analysis fails on your gels"
            found = f": {self._failure(self._default)}"
        return f"{why}, but {_joined([*self._steps()])} holds", (
            f"Use {self._named()}. {why}{found}. In trials on their noise, this choice {self._kept}."
        )

    def _best_listed(self) -> tuple[str, str]:
        best = " No other on your list was shown to do clearly better." * (self._asked > 1)
        return f"The pipeline {self._own} holds on your gels", (
            f"Use {self._own}. In trials on the noise of your gels, it {self._kept}.{best}"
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
        found = race.assessed(self._index, likeliest)
        risk = ceil(100 * found.risk - 1e-9)
        text = (
            f"With {self._scenario(likeliest)}, it found {race.powers(self._index).mean():.0%} of "
            f"them, and on average {found.pooled.rate} of its calls were false. In at least 9 "
            f"trials of 10, {f'no more than {risk}% were' if risk else 'none was'}."
        )
        if AT_NO_CHANGE in self._trials.open:
            rate = race.assessed(self._index, AT_NO_CHANGE).pooled.fdr
            text += f" With no change, it made a call in {rate:.1%} of the trials."
        return text
