"""What a check is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dige_compare.inference.statistic import Statistic
from dige_compare.r.cases import Case

Outputs = dict[str, Any]
Side = Callable[[Case], Outputs]


def fields(found: Statistic) -> Outputs:
    outputs = dict(vars(found))
    if found.limits is not None:
        outputs["low"], outputs["high"] = found.limits(0.05)
    return outputs


def _always(case: Case) -> bool:
    return True


@dataclass(frozen=True)
class Check:
    """One method in both languages.

    Attributes:
        step: The table in ``methods`` that the method is from, or another heading.
        name: The method's name in that table.
        variant: Which form of it, if it has several.
        takes: The kind of Case.
        reference: The R function that does the work. Before "::" stands its package.
        call: R code over r_scripts, with the case's inputs as variables.
        tolerance: The largest difference allowed, relative to R's value or to the floor.
        floor: The floor for p-values and volumes. For numbers that can be near 0 it is 1.
        fragile: Whether R's own result can hang on rounding, or on chance.
        fragile_in_analysis: Whether it can once the two sides' inputs differ by rounding.
        defined: Whether the method in R is our definition of it, which only builds on
            ``reference``. If not, ``reference`` is the method's own R function.
        since: The first version of the package that has the method, if Debian's may be older.
    """

    step: str
    name: str
    variant: str
    takes: str
    reference: str
    call: str
    python: Side
    tolerance: float
    floor: float = 1e-300
    fragile: bool = False
    fragile_in_analysis: bool = False
    applies: Callable[[Case], bool] = _always
    defined: bool = False
    since: str = ""

    @property
    def method(self) -> str:
        return f"{self.name} ({self.variant})" if self.variant else self.name

    @property
    def key(self) -> str:
        return f"{self.step} {self.method}"

    def suits(self, case: Case) -> bool:
        return case.kind == self.takes and self.applies(case)

    @property
    def package(self) -> str:
        return self.reference.split("::")[0]
