"""What a Result or a Comparison consists of, as files.

The report is imported only where it is drawn, since ``load`` must do without Matplotlib.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dige_compare.analysis.checks.findings import findings
from dige_compare.analysis.result import Outcome, Result
from dige_compare.common.display import as_html
from dige_compare.r.reproduce import FILES
from dige_compare.report.style import report_files
from dige_compare.stats.methods import with_preset
from dige_compare.stats.user_functions import UserFunction
from dige_compare.store.record import RECORD
from dige_compare.studies.comparison import Comparison

# The fields that are written as FIELD.csv, unless they are None or empty.
TABLES = {
    "analyze": ("spots", "contrasts", "on_off", "weights", "hidden"),
    "compare": ("grid", "calls", "calibration", "scenarios", "roc"),
}
PICK_LIST, NORMALIZED = "pick-list.csv", "normalized.csv"
COMPARISON = "comparison"  # the folder of the comparison that chose an analysis's pipeline
ARCHIVES = {"analyze": "result.npz", "compare": "comparison.npz"}
# The main columns: those that a notebook shows, and in which a repeat must agree with its run.
OF_A_TEST = ("spot", "term", "call", "fold_change", "ci_low", "ci_high", "p_value", "p_adjusted")
OF_A_GRID = ("pipeline", "verdict", "recommended", "n_significant", "spiked_fdr", "spiked_power")


def command_of(outcome: Outcome) -> str:
    return "analyze" if isinstance(outcome, Result) else "compare"


def _may_hold(table: str, settings: Mapping[str, Any]) -> bool:
    """The weights and the patterns are named after their options, which the default test sets."""
    if table in ("weights", "hidden"):
        by_default = "auto" in str(with_preset(settings).get("test") or "auto")
        return str(settings.get(table, "auto" if by_default else "none")) not in ("none", "0")
    return table != "roc" or settings.get("truth") is not None


def possible_files(
    command: str, settings: Mapping[str, Any], figures: str, *, report: bool = True
) -> list[str]:
    """All that a run with these settings may write, whatever its data turn out to show."""
    plain = [*(f"{name}.csv" for name in TABLES[command] if _may_hold(name, settings)), RECORD]
    plain += [PICK_LIST, NORMALIZED] * (command == "analyze")
    if not report:
        return plain
    from dige_compare.report.pages import analysis, comparison

    names = analysis.FIGURE_NAMES if command == "analyze" else comparison.NAMES
    more = ["results.xlsx", *FILES] * (command == "analyze")
    return [*plain, *report_files(names, figures), *more, ARCHIVES[command]]


def tables(outcome: Outcome) -> dict[str, pd.DataFrame]:
    written = {name: getattr(outcome, name) for name in TABLES[command_of(outcome)]}
    written = {name: x for name, x in written.items() if x is not None and not x.empty}
    if (calls := written.get("calls")) is not None:
        written["calls"] = calls[calls.any(axis=1)].astype(int).reset_index()
    if (weights := written.get("weights")) is not None:
        written["weights"] = weights.rename_axis("sample").reset_index(name="weight")
    if (hidden := written.get("hidden")) is not None:
        written["hidden"] = hidden.reset_index(names="sample")
    files = {f"{name}.csv": table for name, table in written.items()}
    if isinstance(outcome, Result):
        files[PICK_LIST] = outcome.pick_list
        files[NORMALIZED] = outcome.normalized.reset_index(names="spot", allow_duplicates=True)
    return files


def settings(outcome: Result | Comparison) -> dict[str, Any]:
    """The arguments of Pipeline or compare that give this outcome, with defaults resolved."""
    return dict(vars(outcome.pipeline) if isinstance(outcome, Result) else outcome.options)


def function_names(outcome: Result | Comparison) -> list[str]:
    """The user's functions that it used."""
    pipelines = [outcome.pipeline] if isinstance(outcome, Result) else outcome.pipelines
    steps = (step for pipeline in pipelines for step in vars(pipeline).values())
    return list(dict.fromkeys(step.name for step in steps if isinstance(step, UserFunction)))


def summary(outcome: Result | Comparison) -> dict[str, Any]:
    """The main results, for run.json."""
    groups = {"control": outcome.experiment.control, "treatment": outcome.experiment.treatment}
    if isinstance(outcome, Result):
        main = {
            "n_significant": int((outcome.spots["call"] != "none").sum()),
            "null": outcome.null._asdict(),
            "fitted": outcome.fitted,
            "allowances": [{"text": x, "code": x.code, "fix": x.fixes} for x in outcome.allowances],
        }
        if (chooser := outcome.comparison) is not None:
            main["choice"] = {
                "recommended": chooser.recommended is not None,
                "verdict": chooser.verdict,
                "error_rate": chooser.error_rate and chooser.error_rate._asdict(),
            }
    else:
        main = {
            "recommended": outcome.recommended and vars(outcome.recommended),
            "verdict": outcome.verdict,
            "relabellings": outcome.relabellings,
            "error_rate": outcome.error_rate and outcome.error_rate._asdict(),
            "fragile": outcome.fragile,
            "headline": outcome.headline,
            "risk": outcome.risk,
            "safest": outcome.safest and vars(outcome.safest),
        }
    checks = findings(outcome if isinstance(outcome, Result) else outcome.result)
    covered = {text for finding in checks for text in (str(finding), *finding.supersedes)}
    warnings = [message for message in outcome.warnings if message not in covered]
    return groups | main | {"warnings": warnings, "findings": list(map(str, checks))}


def reports(
    outcome: Result | Comparison, figures: str, command: str, analysis: str = ""
) -> dict[str, str | bytes]:
    """The report and what goes with it.

    A comparison shows its next step, ``command``, or links to the ``analysis`` that took it.
    """
    from dige_compare.report.figures.chart import Canvas
    from dige_compare.report.pages.analysis import analysis_report
    from dige_compare.report.pages.comparison import comparison_report

    if isinstance(outcome, Result):
        return analysis_report(outcome, Canvas(figures))
    return comparison_report(outcome, command, Canvas(figures), analysis)


def preview(outcome: Any) -> str:
    """For a notebook: what it says of itself, and the best rows of its main table."""
    lines = [*repr(outcome).splitlines(), *(f"Warning: {text}" for text in outcome.warnings)]
    if isinstance(outcome, Result):
        table = outcome.spots.sort_values("p_value", kind="stable")
        return as_html(lines, table.filter(OF_A_TEST), "most significant")
    table = outcome.grid.sort_values("recommended", ascending=False, kind="stable")
    return as_html(lines, table.filter(OF_A_GRID))
