"""--help, with the options in groups, the common ones first, and an example."""

from dataclasses import fields
from typing import Any

from typer.core import TyperCommand

from dige_compare.analysis.settings import OPTIONS
from dige_compare.cli.options import Designing, Reading

_OF_A_TABLE = (
    "table",
    "samples",
    "control",
    "choose",
    "annotations",
    "gel_image",
    "out",
    "example",
)
_COMMON = {
    "verify": ("table", "samples", "repeat", "only", "out"),
    "simulate": ("design", "spots", "per_group", "changed", "fold_change", "out", "table"),
    "power": ("table", "samples", "variance", "fold_change", "target", "out"),
    "layout": ("groups", "per_group", "design", "out"),
}
_OF_A_RUN = (
    "repeat",
    "code",
    "overwrite",
    "seed",
    "figures",
    "no_report",
    "jobs",
    "scheduler",
    "help",
)
_EXAMPLES = {
    "analyze": (
        "analyze export.csv --control healthy --choose --out results",
        "analyze volumes.csv --samples samples.csv --subject patient",
        "analyze --from results/run.json --annotations proteins.csv --out results",
    ),
    "compare": ("compare volumes.csv --samples samples.csv --control healthy",),
    "verify": ("verify --from results/run.json",),
    "simulate": ("simulate --design dige --spots 500 --out gels",),
    "power": ("plan power pilot.csv --samples samples.csv --fold-change 1.5",),
    "layout": ("plan layout --groups healthy,tumour --per-group 8",),
}


def _sections(names: list[str], command: str) -> dict[str, list[str]]:
    """Each option goes into the first section that takes it."""
    design, reading = ([x.name for x in fields(group)] for group in (Designing, Reading))
    shared = {
        "Groups and design": design,
        "Reading the table": reading,
        "Methods": list(OPTIONS) if "normalize" in names else [],
        "Running and writing": _OF_A_RUN,
    }
    known = {name for own in shared.values() for name in own}
    own = [name for name in names if name not in known]
    sections = {
        "Common options": _COMMON.get(command, _OF_A_TABLE),
        f"More options of {command}": own,
        **shared,
    }
    left = dict.fromkeys(names)
    return {
        title: [x for x in own if left.pop(x, "taken") is None] for title, own in sections.items()
    }


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        if examples := _EXAMPLES.get(self.name or ""):
            with formatter.section("Examples" if examples[1:] else "Example"):
                for example in examples:  # not wrapped, so that it can be copied
                    formatter.write(f"  dige-compare {example}\n")
        records = {
            x.name or "": record for x in self.get_params(ctx) if (record := x.get_help_record(ctx))
        }
        for title, names in _sections(list(records), self.name or "").items():
            if names:
                with formatter.section(title):
                    formatter.write_dl([records[name] for name in names])
