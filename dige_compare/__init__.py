"""Compare protein spots between groups on 2-D gels and DIGE, and test the methods on your gels.

The names here are the whole public API. Each is imported on first use, so that the command line
starts quickly. Nothing starts R until ``verify`` or ``r_function`` is called.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dige_compare.common.errors import AnalysisWarning, InputError

if TYPE_CHECKING:
    from dige_compare.analysis.pipeline import Pipeline
    from dige_compare.analysis.result import Result
    from dige_compare.analysis.standalone import impute, normalize, p_adjust, two_group_test
    from dige_compare.comparison.compare import compare
    from dige_compare.comparison.comparison import Comparison
    from dige_compare.comparison.simulation import Simulation, simulate
    from dige_compare.experiment.design import Design
    from dige_compare.experiment.experiment import Experiment
    from dige_compare.exploration.discriminant import classify
    from dige_compare.exploration.quality import quality
    from dige_compare.io.reader import read
    from dige_compare.multiplicity.pounds_cheng import pounds_cheng
    from dige_compare.multiplicity.storey import storey
    from dige_compare.multiplicity.strimmer import strimmer
    from dige_compare.planning.layout import assign_groups, plan_layout
    from dige_compare.planning.power import (
        pilot_variances,
        power,
        sample_size,
        sample_size_for_interval,
    )
    from dige_compare.r.function import r_function
    from dige_compare.r.verify import verify
    from dige_compare.runs.analyzing import analyze
    from dige_compare.runs.loading import load

__version__ = "0.3.0"

__all__ = [
    "AnalysisWarning", "Comparison", "Design", "Experiment", "InputError", "Pipeline", "Result",
    "Simulation", "analyze", "assign_groups", "classify", "compare", "impute", "load", "normalize", "p_adjust",
    "pilot_variances", "plan_layout", "pounds_cheng", "power", "quality", "r_function", "read", "sample_size",
    "sample_size_for_interval", "simulate", "storey", "strimmer", "two_group_test", "verify",
]  # fmt: skip

_HOMES = {
    "comparison.compare": ("compare",),
    "comparison.comparison": ("Comparison",),
    "comparison.simulation": ("Simulation", "simulate"),
    "experiment.design": ("Design",),
    "experiment.experiment": ("Experiment",),
    "exploration.discriminant": ("classify",),
    "exploration.quality": ("quality",),
    "io.reader": ("read",),
    "multiplicity.pounds_cheng": ("pounds_cheng",),
    "multiplicity.storey": ("storey",),
    "multiplicity.strimmer": ("strimmer",),
    "analysis.pipeline": ("Pipeline",),
    "analysis.result": ("Result",),
    "planning.layout": ("assign_groups", "plan_layout"),
    "planning.power": ("pilot_variances", "power", "sample_size", "sample_size_for_interval"),
    "r.function": ("r_function",),
    "runs.analyzing": ("analyze",),
    "runs.loading": ("load",),
    "r.verify": ("verify",),
    "analysis.standalone": ("impute", "normalize", "p_adjust", "two_group_test"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
