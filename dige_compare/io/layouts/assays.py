"""One assay of a container as a table."""

import numpy as np

from dige_compare.common.errors import InputError, listing, warn
from dige_compare.experiment.names import require
from dige_compare.io import limits
from dige_compare.io.formats.containers import Container, as_text, names_of
from dige_compare.io.layouts import numbers
from dige_compare.io.layouts.table import Table, assemble
from dige_compare.io.request import ReadRequest
from dige_compare.io.sheets.roster import match_images


def read_container(container: Container, request: ReadRequest) -> Table:
    name = container.name
    block = request.choose_block(name, dict.fromkeys(container.assays, ""))
    frame = container.assays[block]()
    limits.check_shape(name, *frame.shape)
    images, ids = names_of(frame.columns), names_of(frame.index)
    roster = match_images(name, images, request)
    used = [image in roster.names for image in images]
    try:
        values = frame.loc[:, used].to_numpy(dtype=float, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"In {name}, {block!r} holds more than numbers ({error}).") from None
    gaps = np.isneginf(values) | np.isin(
        values, numbers.rough(np.array(request.missing, dtype=str))
    )
    if gaps.any():
        warn(f"In {name}, {gaps.sum()} cell(s) of {listing(np.unique(values[gaps]))} are missing.")
        values[gaps] = np.nan
    annotations = as_text(container.spots, len(ids))
    if request.id is not None:
        ids = annotations.pop(require(request.id, annotations, f"id column of {name}")).tolist()
    table = assemble(container.format, ids, values, annotations, roster, {})
    ignored, described = request.sparing(images).ignores, container.described(images)
    table.roster.aliases += filter(ignored, described)
    table.labels = {str(x): y[used].tolist() for x, y in described.items() if not ignored(str(x))}
    if others := [title for title in container.assays if title != block]:
        table.remarks.insert(0, f"Read {block!r}. `--block` can choose {listing(others)} instead.")
    return table
