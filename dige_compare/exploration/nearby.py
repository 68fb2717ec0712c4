"""Trying pipelines near a result's own, without repeating the steps that they share with it."""

from typing import Any
from weakref import WeakKeyDictionary

from dige_compare import methods
from dige_compare.analysis.memory import memory_of
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Result
from dige_compare.analysis.stages import Stages
from dige_compare.preprocess.gels import Normalized

_MODERATED = {"test": "moderated", "null": "theoretical", "df": "small-sample"}
_ALSO_NEEDED = {"hidden": {}, "gaps": {"impute": "none", "null": "theoretical"}}

_resumed: WeakKeyDictionary[Result, Stages] = WeakKeyDictionary()


def stand_ins(pipeline: Pipeline, option: str) -> dict[str, Any]:
    """The changes that let a pipeline take ``hidden`` or ``gaps``.

    If its test or its scale cannot, they give the nearest moderated pipeline.
    """
    wanted = {"transform": "log2"} if pipeline.transform == "none" else {}
    if wanted or option not in methods.test(pipeline.test).options or pipeline.df == "asymptotic":
        wanted = _MODERATED | wanted
    wanted |= _ALSO_NEEDED[option]
    return {name: x for name, x in wanted.items() if getattr(pipeline, name) != x}


def resumed(result: Result) -> Stages:
    """Stages that know what the result's own run found, and all that was tried on it since."""
    if result not in _resumed:
        stages = _resumed[result] = Stages.of(result.experiment, result.seed)
        normalized = Normalized(result.normalized.to_numpy())
        stages.resume(result.pipeline, normalized=normalized, prepared=result.prepared)
        if (search := memory_of(result).get("search")) is not None:
            stages.resume(result.pipeline, search=search)
    return _resumed[result]
