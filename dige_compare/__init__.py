"""Compare protein spots between groups on 2-D gels and DIGE, and test the methods on your gels.

The names here are the whole public API. Each is imported on first use, so that the command line
starts quickly. Nothing starts R until ``verify`` or ``r_function`` is called.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dige_compare.common.errors import AnalysisWarning, InputError

if TYPE_CHECKING:
    from dige_compare.analysis.discriminant import classify
    from dige_compare.analysis.layout import assign_groups, plan_layout
    from dige_compare.analysis.pipeline import Pipeline
    from dige_compare.analysis.power import (
        pilot_variances,
        power,
        sample_size,
        sample_size_for_interval,
    )
    from dige_compare.analysis.quality import quality
    from dige_compare.analysis.result import Result
    from dige_compare.analysis.standalone import impute, normalize, p_adjust, two_group_test
    from dige_compare.design.design import Design
    from dige_compare.design.experiment import Experiment
    from dige_compare.io.reader import read
    from dige_compare.r.function import r_function
    from dige_compare.r.verify import verify
    from dige_compare.stats.fdr import pounds_cheng, storey
    from dige_compare.stats.strimmer import strimmer
    from dige_compare.store.loading import load
    from dige_compare.store.studies import study
    from dige_compare.studies.analyze import analyze
    from dige_compare.studies.compare import compare
    from dige_compare.studies.comparison import Comparison
    from dige_compare.studies.results import Study
    from dige_compare.studies.simulation import Simulation, simulate

__version__ = "0.3.0"

__all__ = [
    "AnalysisWarning", "Comparison", "Design", "Experiment", "InputError", "Pipeline", "Result",
    "Simulation", "Study", "analyze", "assign_groups", "classify", "compare", "impute", "load", "normalize", "p_adjust",
    "pilot_variances", "plan_layout", "pounds_cheng", "power", "quality", "r_function", "read", "sample_size",
    "sample_size_for_interval", "simulate", "storey", "strimmer", "study", "two_group_test", "verify",
]  # fmt: skip

_HOMES = {
    "analysis.discriminant": ("classify",),
    "analysis.layout": ("assign_groups", "plan_layout"),
    "analysis.pipeline": ("Pipeline",),
    "analysis.power": ("pilot_variances", "power", "sample_size", "sample_size_for_interval"),
    "analysis.quality": ("quality",),
    "analysis.result": ("Result",),
    "analysis.standalone": ("impute", "normalize", "p_adjust", "two_group_test"),
    "design.design": ("Design",),
    "design.experiment": ("Experiment",),
    "io.reader": ("read",),
    "r.function": ("r_function",),
    "r.verify": ("verify",),
    "stats.fdr": ("pounds_cheng", "storey"),
    "stats.strimmer": ("strimmer",),
    "store.loading": ("load",),
    "store.studies": ("study",),
    "studies.analyze": ("analyze",),
    "studies.compare": ("compare",),
    "studies.comparison": ("Comparison",),
    "studies.results": ("Study",),
    "studies.simulation": ("Simulation", "simulate"),
}


def __getattr__(name: str) -> Any:
    if name == "limma":
        return import_module(f"{__name__}.limma")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
