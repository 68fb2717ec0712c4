"""The real experiments as entries of a plan's ``data``. docs/data.md has their sources."""

import json
from pathlib import Path
from typing import Any

Entries = dict[str, dict[str, Any]]

SPLITS_CREDIT = (
    "Data: pecten from Artigaud, Gauthier and Pichereau 2013; scallop from Artigaud et al. 2015; "
    "prostate from CRAN's digeR; the lymph nodes, which are mass spectrometry, from Fröhlich et al. "
    "2022; and the pooled Cy2 images of pig serum from Grubbs et al. docs/data.md has the sources."
)
SPIKE_INS_CREDIT = (
    "The spike-ins are mass spectrometry, since no gel study with known truth was found. Their truth "
    "is model-labelled from accessions, and docs/data.md has the credits. It is about what was "
    "pipetted, and measurement distorts some unchanged proteins too."
)


def _files(folder: Path, kind: str, table: str = "volumes.csv") -> dict[str, Any]:
    return {kind: folder / table, "samples": folder / "samples.csv"}


def splits(data: Path, **settings: Any) -> Entries:
    """The sets to split, each with the settings. Methods were tuned on the first three.

    They keep their complete spots, but for the Cy2 images, of which only 20 spots are complete.
    """
    prostate = {"split": data / "prostate/prostate.txt", "scale": "log2"}
    sets = {
        "pecten": _files(data / "pecten", "split"),
        "prostate BPH": prostate | {"images": "BPH"},
        "lymph nodes": _files(data / "truth/null_lymph_nodes", "split", "values.csv.gz"),
        "scallop": _files(data / "scallop", "split"),
        "prostate G5": prostate | {"images": "G5"},
        "pig serum Cy2": _files(data / "pig_serum_channels", "split")
        | {"images": "standard", "seen": 0.5},
    }
    return {name: {"seen": 1, "where_possible": True} | x | settings for name, x in sets.items()}


def spike_ins(data: Path) -> Entries:
    """The experiments with known changes, each with the pairs of groups to compare."""
    entries = {}
    for about in sorted((data / "truth").glob("*/about.json")):
        pairs = json.loads(about.read_text(encoding="utf-8"))["pairs"]
        each = [{key: pair[key] for key in ("control", "treatment")} for pair in pairs]
        if not (folder := about.parent).name.startswith("null"):
            own = {"truth": folder / "truth.csv", "each": each}
            entries[folder.name] = _files(folder, "table", "values.csv.gz") | own
    return entries
