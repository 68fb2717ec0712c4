"""--help, with the options in groups, the common ones first, and an example."""

from collections.abc import Collection
from typing import Any

from typer.core import TyperCommand

from dige_compare.cli.options import DESIGN, INPUTS, READING, STEPS

_COMMON = {
    "analyze": (*INPUTS, "control", "choose", "annotations", "gel_image", "out"),
    "compare": (*INPUTS, "control", "out"),
    "study": ("plan", "replicates", "out"),
    "verify": ("table", "samples", "against", "repeat", "only", "out"),
    "simulate": ("design", "spots", "per_group", "changed", "fold_change", "out", "table"),
    "power": ("table", "samples", "variance", "fold_change", "target", "out"),
    "layout": ("groups", "per_group", "design", "out"),
}
_OF_A_RUN = ("repeat", "code", "overwrite", "seed", "figures", "no_report", "jobs", "scheduler")
_EXAMPLES = {
    "analyze": (
        "analyze export.csv --control healthy --choose --out results",
        "analyze volumes.csv --samples samples.csv --subject patient",
        "analyze --from results/run.json --annotations proteins.csv --out results",
    ),
    "compare": ("compare volumes.csv --samples samples.csv --control healthy",),
    "study": ("study plan.toml --replicates 10 --out trial",),
    "verify": (
        "verify volumes.csv --samples samples.csv --against toptable.csv",
        "verify --from results/run.json",
    ),
    "simulate": ("simulate --design dige --spots 500 --out gels",),
    "power": ("plan power pilot.csv --samples samples.csv --fold-change 1.5",),
    "layout": ("plan layout --groups healthy,tumour --per-group 8",),
}


def _sections(names: list[str], command: str) -> dict[str, Collection[str]]:
    """The options that each section can take. An option goes into the first that takes it."""
    shared: dict[str, Collection[str]] = {
        "Groups and design": DESIGN,
        "Reading the table": INPUTS | READING,
        "Methods": STEPS if "normalize" in names else (),
        "Running and writing": (*_OF_A_RUN, "help"),
    }
    others = [name for name in names if not any(name in x for x in shared.values())]
    return {"Common options": _COMMON[command], f"More options of {command}": others, **shared}


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        command = str(self.name)
        with formatter.section("Examples" if _EXAMPLES[command][1:] else "Example"):
            for example in _EXAMPLES[command]:  # not wrapped, so that it can be copied
                formatter.write(f"  dige-compare {example}\n")
        rows = {str(x.name): row for x in self.get_params(ctx) if (row := x.get_help_record(ctx))}
        for title, names in _sections(list(rows), command).items():
            if taken := [rows.pop(name) for name in names if name in rows]:
                with formatter.section(title):
                    formatter.write_dl(taken)
