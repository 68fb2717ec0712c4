"""Adding identifications and a scan to an experiment. Neither changes a number of its analysis."""

from copy import copy
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.experiment.experiment import Experiment
from dige_compare.experiment.names import tidy
from dige_compare.io.additions.identifications import identifications
from dige_compare.io.formats.files import open_file

Annotations: TypeAlias = str | PathLike[str] | pd.DataFrame


def _beside(joined: pd.DataFrame, own: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The joined columns come first. Also returns the table's own that had to give up their name.

    Where a joined column adds nothing to the table's, as in a pick list that comes back, the
    table's stays. Otherwise that is kept with the prefix input_, unless it is empty.
    """
    displaced = []
    for name in [x for x in joined.columns if list(own.columns).count(x) == 1]:
        new, old = joined[name].to_numpy(), own[name].map(tidy).to_numpy()
        if ((new == old) | (new == "")).all():
            joined = joined.drop(columns=name)
        elif ((new == old) | (old == "")).all():
            own = own.drop(columns=name)
        else:
            free = f"input_{name}"
            while free in own or free in joined:
                free = f"input_{free}"
            own = own.rename(columns={name: free})
            displaced.append(name)
    return pd.concat([joined.set_axis(own.index), own], axis=1), displaced


def _join(experiment: Experiment, annotations: Annotations, encoding: str | None) -> None:
    source, spots = experiment.source, experiment.volumes.index
    files = dict(source.files)
    if isinstance(annotations, pd.DataFrame):
        joined, remark = identifications("the DataFrame", annotations, spots)
    elif isinstance(annotations, str | PathLike):
        with open_file(Path(annotations), encoding) as (parts, files["annotations"]):
            tables = parts.read_all()
        joined, remark = identifications(parts.name, tables, spots)
    else:
        raise InputError("The annotations must be a file or a DataFrame.")
    experiment.annotations, displaced = _beside(joined, experiment.annotations)
    remark += "".join(f" The table's own {name!r} gets the prefix input_." for name in displaced)
    experiment.source = replace(
        source,
        files=files,
        remarks=(*source.remarks, remark),
        by_image={name: x for name, x in source.by_image.items() if name not in displaced},
    )


def _place(experiment: Experiment, gel_image: str | PathLike[str] | None, of: str | None) -> None:
    """Put the spots on the new scan, or again on the one that is there."""
    from dige_compare.io.additions.scan import read_scan
    from dige_compare.io.additions.scan_fit import fitted

    source = experiment.source
    scan, files = source.scan, dict(source.files)
    if gel_image is not None:
        scan, files["gel_image"] = read_scan(Path(gel_image))
    if scan is None:
        raise InputError(
            "`--gel-image-of` says which image a scan shows. Give that with `--gel-image`."
        )
    scan = replace(scan, of=of or scan.of)
    experiment.source = replace(source, files=files, scan=fitted(scan, experiment))


def annotated(
    experiment: Experiment,
    annotations: Annotations | None = None,
    gel_image: str | PathLike[str] | None = None,
    gel_image_of: str | None = None,
    encoding: str | None = None,
) -> Experiment:
    """A copy of the experiment, with these added."""
    if annotations is None and gel_image is None and gel_image_of is None:
        return experiment
    experiment = copy(experiment)
    with collect_warnings(forward=True) as messages:
        if annotations is not None:
            _join(experiment, annotations, encoding)
        if gel_image is not None or gel_image_of or experiment.source.scan is not None:
            _place(experiment, gel_image, gel_image_of)
    experiment.warnings = list(dict.fromkeys([*experiment.warnings, *messages]))
    return experiment
