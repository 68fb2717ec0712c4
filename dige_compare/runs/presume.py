"""Which files are ours in a folder without a ledger, such as one that version 0.1 wrote.

Without hashes this is only a presumption. A file passes if it has the name and the looks of a
run's output. It is then put aside when a new run takes its place, and never deleted.
"""

import csv
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dige_compare.runs.ledger import Entry, digest, stays_inside
from dige_compare.runs.names import FIGURE_FORMATS

_BEGINNINGS = {
    "spots.csv": (b"spot,n_control,n_treatment,", b"spot,term,n_control,"),
    "contrasts.csv": (b"spot,term,control,treatment,",),
    "on_off.csv": (b"spot,present_in,absent_from,",),
    "reproduce.R": (b"# Repeats an analysis of dige-compare",),
    "grid.csv": (b"normalize,impute,test,null,adjust,",),
    "calibration.csv": (b"pipeline,measure,at,",),
    "volumes.csv": (b"spot,control_1",),
    "samples.csv": (b"sample,group",),
    "truth.csv": (b"spot,changed,log2_fc\n",),
    "sample_size.csv": (b"basis,variance,criterion,n,power\n",),
    "power.csv": (b"basis,variance,n,fold_change,power\n",),
    "equivalence.csv": (b"method,reference,version,source,",),
    "recorded.json": (b'{\n"versions":{"base":',),
}
_TITLES = {"plan": b"<title>Sample size plan<", "verify": b"<title>dige-compare against R "}
_PLAN_FIGURES = ("given", "minimum", "median", "maximum")


def _looks_ours(command: str, path: Path) -> bool:
    """A spreadsheet or an editor leaves traces: other line ends, or rows of another length."""
    content = path.read_bytes()
    if path.name == "report.html":
        titles = [name for name, title in _TITLES.items() if title in content[:2000]]
        return (
            titles == ([command] if command in _TITLES else [])
            and b"<footer>Written by dige-compare " in content
            and content.rstrip().endswith(b"</html>")
        )
    if path.suffix == ".csv":
        lines = content.decode(errors="replace").splitlines(keepends=True)
        if b"\r" in content[-2:] or not content.endswith(b"\n"):
            return False
        if len({len(row) for row in csv.reader(lines)}) != 1:
            return False
    if path.suffix[1:] in FIGURE_FORMATS:
        return b"Matplotlib" in content
    return content.startswith(_BEGINNINGS.get(path.name, b""))


def _figures(*names: str) -> list[str]:
    return [f"figures/{name}.{ending}" for name in names for ending in FIGURE_FORMATS]


def _runs(folder: Path) -> Iterator[tuple[str, list[str]]]:
    """Each command that may have written here, with its files."""
    for name in "run.json", "simulation.json":
        try:
            record = json.loads((folder / name).read_bytes())
            command, _ = record["command"], record["versions"]["dige-compare"]
            if command == "simulate":
                yield command, ["volumes.csv", "samples.csv", "truth.csv", name]
            elif command in ("analyze", "compare"):
                yield command, [*filter(stays_inside, record["outputs"]), name]
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            continue
    if (folder / "sample_size.csv").is_file():
        figures = _figures(*(f"power-{basis}" for basis in _PLAN_FIGURES))
        yield "plan", ["sample_size.csv", "power.csv", *figures, "report.html"]
    if (folder / "equivalence.csv").is_file():
        yield "verify", ["equivalence.csv", *_figures("differences"), "report.html"]
    yield "record", ["recorded.json"]


def presumed_ledger(folder: Path) -> dict[str, Entry]:
    entries = {}
    for command, names in _runs(folder):
        for name in names:
            with suppress(OSError, csv.Error):
                if (sha256 := digest(folder / name)) and _looks_ours(command, folder / name):
                    entries[name] = Entry(command, sha256, presumed=True)
    return entries
