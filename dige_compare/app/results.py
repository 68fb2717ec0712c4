"""Step 4: a finished run's files, and what its record says."""

import json
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import IO

from dige_compare.app.run import RECORD, SHEET, Run
from dige_compare.runs.ledger import LEDGER, read_ledger


def own_files(run: Run) -> dict[str, Path]:
    """The files that the run wrote, by name. No link is followed, and nothing else is served."""
    folder = run.folder.resolve()
    return _plain_files(folder, list(read_ledger(folder) or ()))


def _plain_files(folder: Path, names: list[str]) -> dict[str, Path]:
    paths = {name: folder / name for name in names}
    return {name: path for name, path in paths.items() if path.is_file() and path.resolve() == path}


def pack(run: Run, archive: IO[bytes]) -> None:
    """The results with their inputs, as a folder that can be loaded and repeated elsewhere."""
    inputs = [SHEET, *(upload.stored for upload in run.uploads.values())]
    more = [LEDGER, *(f"inputs/{name}" for name in inputs)]
    files = own_files(run) | _plain_files(run.folder.resolve(), more)
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as packed:
        for name, path in files.items():
            packed.write(path, f"{run.folder.name}/{name}")


def comparison_made(run: Run) -> str:
    """The groups of a finished run, for the list of runs."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        summary = json.loads((run.folder / RECORD).read_bytes())["summary"]
        if summary["treatment"] is None:
            return f"Several groups against {summary['control']}"
        calls = summary["n_significant"]
        return f"{summary['treatment']} against {summary['control']}: {calls:,} call{'s' * (calls != 1)}"
    return ""
