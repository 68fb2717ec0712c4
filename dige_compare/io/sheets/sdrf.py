"""SDRF sample sheets: a row per data file, and columns such as factor value[treatment]."""

import re

import pandas as pd

from dige_compare.common.errors import listing
from dige_compare.common.spelling import setting
from dige_compare.experiment import words
from dige_compare.experiment.names import fold
from dige_compare.io.request import ReadRequest

_COLUMN = re.compile(r"(factor ?value|characteristics|comment) ?\[(.*)\]")
_NO_VALUE = {"", "not available", "not applicable"}
_NOBODY = {*_NO_VALUE, "na", "anonymized", "pooled"}


def is_sdrf(header: list[str]) -> bool:
    return any(_COLUMN.fullmatch(fold(name)) for name in header)


def _completed(individuals: "pd.Series[str]", sources: "pd.Series[str]") -> "pd.Series[str]":
    """A source without an individual is one of its own."""
    named = individuals.where(~individuals.map(fold).isin(_NOBODY))
    of_source = named.groupby(sources.to_numpy()).transform("first")
    own = sources.map(lambda source: f"source {source}") if named.isin(sources).any() else sources
    filled = zip(named, of_source, own, strict=True)
    return pd.Series([next(x for x in row if isinstance(x, str)) for row in filled], named.index)


def _sources(frame: pd.DataFrame) -> "pd.Series[str]":
    """Each row's biological sample or, where that is not said, its image."""
    column = next((frame[name] for name in frame if fold(name) == "source name"), frame.index)
    pairs = zip(column, frame.index, strict=True)
    return pd.Series([image if fold(x) in _NO_VALUE else x for x, image in pairs], frame.index)


def _with_subjects(
    frame: pd.DataFrame, inner: dict[str, str], request: ReadRequest, remarks: list[str]
) -> pd.DataFrame:
    """Fill in the columns of individuals. Where that was needed, a column "subject" is added."""
    sources = _sources(frame)
    asked = fold(request.design.get("subject"))
    columns = [
        x
        for x in frame
        if words.subject(inner.get(x, x)) or (asked and asked in (fold(x), inner.get(x)))
    ]
    known = {name: ~frame[name].map(fold).isin(_NOBODY) for name in columns}
    gappy = [name for name in columns if not known[name].all() and (known[name].any() or asked)]
    frame = frame.assign(**{name: _completed(frame[name], sources).to_numpy() for name in gappy})
    if asked or any(
        known[x].all() and inner.get(x, x) in ("subject", "individual") for x in columns
    ):
        return frame
    subjects = frame[gappy[0]] if gappy else sources
    of_image = subjects.groupby(level=0).first()
    if not 1 < of_image.nunique() < len(of_image):
        return frame
    if gappy:
        remarks.append(
            f"Images with one {gappy[0]!r} in the SDRF are of one subject. Each source without one "
            "is a subject of its own."
        )
    else:
        remarks.append("Images with one 'source name' in the SDRF are of one subject.")
    return frame.drop(columns=gappy[:1]).assign(subject=subjects.to_numpy())


def without_groups(images: dict[str, str]) -> str:
    """The warning for these images, which are given with the SDRF's word for their group."""
    word = next(filter(None, images.values()), None)
    remedy = f" If {word!r} marks the controls, pass {setting('control', word)}." if word else ""
    return (
        f"The SDRF gives no group for {listing(images)}, so {len(images)} image(s) are left out. "
        f"To analyse them, fill it in.{remedy}"
    )


def simplified(
    frame: pd.DataFrame, request: ReadRequest, remarks: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The columns that describe the samples, and the images without a group with the word for that.

    Each column goes by the name in its brackets, unless the design names it in full. A single
    factor is the group.
    """
    frame = frame.loc[:, ~frame.columns.duplicated()]
    parts = {name: found for name in frame if (found := _COLUMN.fullmatch(fold(name)))}
    frame = _with_subjects(frame, {x: found[2] for x, found in parts.items()}, request, remarks)
    parts = {name: found for name, found in parts.items() if name in frame}
    factors = [name for name, found in parts.items() if found[1].startswith("factor")]
    names = {x: x for x in frame if request.mentions(x) or fold(x) == "group" or x == "subject"}
    if len(factors) == 1 and "group" not in map(fold, names) and not request.names_groups:
        names[factors[0]] = "group"
        remarks.append(f"Groups come from the SDRF column {factors[0]!r}.")
    taken = {parts[name][2] if name in parts else name for name in names}
    for name in [*factors, *parts]:
        kind, inner = parts[name].groups()
        informs = kind != "comment" and "replicate" not in inner and frame[name].nunique() > 1
        if inner not in taken and (informs or request.mentions(inner)):
            names[name] = inner
            taken.add(inner)
    groups = [
        x for x, name in names.items() if fold(name) == fold(request.design.get("group", "group"))
    ]
    groups = groups or [x for x in factors if x in names and request.mentions(names[x])][:1]
    ungrouped = {
        str(image): label
        for image, label in (frame[groups[0]].items() if groups else ())
        if fold(label) in _NO_VALUE and not request.names_level(label)
    }
    return frame[list(names)].rename(columns=names), ungrouped
