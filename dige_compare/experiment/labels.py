"""What the names of a sheet's columns say about them: subjects, other labels, and quantities."""

import re

import numpy as np
import pandas as pd

from dige_compare.experiment.names import determines, fold
from dige_compare.experiment.sheet import blank

_PEOPLE = {"patient", "donor", "participant", "volunteer", "person", "individual", "subject"}
_ORGANISMS = {
    "animal", "mouse", "rat", "pig", "piglet", "cow", "calf", "sheep", "goat", "horse", "dog",
    "rabbit", "fish", "bird", "chicken", "monkey", "plant", "tree",
}  # fmt: skip
_OTHER_LABELS = {
    "pair", "block", "batch", "tank", "cage", "pen", "plot", "litter", "family", "site", "centre",
    "center", "lab", "plate", "run", "gel", "lane", "replicate", "rep", "operator", "line",
    "clone", "culture", "experiment", "id",
}  # fmt: skip
_QUANTITIES = {
    "age", "weight", "mass", "bmi", "height", "length", "size", "dose", "concentration",
    "temperature", "ph", "score", "time", "day", "days", "week", "weeks", "hour", "hours",
}  # fmt: skip
_FOR_LIFE = {"sex", "gender", "genotype", "strain", "species", "breed"}
_TECHNIQUE = {"gel", "dye", "run", "replicate", "rep", "file", "image", "injection"}
_OCCASIONS = {"batch", "date", "plex", "plate"}
_BIOLOGICAL_REPLICATE = re.compile(r"bio(l|logical)? ?(rep|repl|replicate|replica|sample)s?|br")
_TECHNICAL_REPLICATE = re.compile(r"tech(nical)? ?(rep|repl|replicate|replica)s?")
_FEWEST_SUBJECTS = 3


def _stem(name: str) -> str:
    """The name without a word for its number: Patient_ID gives patient."""
    words = re.sub(r"[\W_]+", " ", fold(name)).strip()
    stem = re.sub(r"(?<=\w) ?(id|no|nr|num|number|code|name)$", "", words)
    return stem if stem.removesuffix("s") not in _PEOPLE | _ORGANISMS else stem.removesuffix("s")


def names_subjects(name: str) -> bool:
    return _stem(name) in _PEOPLE | _ORGANISMS


def names_labels(name: str) -> bool:
    return names_subjects(name) or _stem(name) in _OTHER_LABELS


def names_quantity(name: str) -> bool:
    return bool(_QUANTITIES.intersection(re.split(r"[\W_]+", fold(name))))


def names_biological_replicates(name: str) -> bool:
    return bool(_BIOLOGICAL_REPLICATE.fullmatch(_stem(name)))


def names_individuals(name: str) -> bool:
    return names_subjects(name) or names_biological_replicates(name)


def names_technical_replicates(name: str) -> bool:
    return bool(_TECHNICAL_REPLICATE.fullmatch(_stem(name)))


def names_technique(name: str) -> bool:
    """Whether the technical replicates of one sample may be expected to differ in it."""
    return _stem(name) in _TECHNIQUE or names_technical_replicates(name)


def names_trait(name: str) -> bool:
    """Whether it says what an individual is like, or what was done to it."""
    return names_quantity(name) or _stem(name) in _FOR_LIFE


def names_no_subjects(name: str) -> bool:
    return names_technique(name) or names_trait(name) or _stem(name) in _OCCASIONS


def counted_anew(column: "pd.Series[str]", groups: "pd.Series[str]") -> bool:
    """Whether every group has the labels 1, 2, 3 and so on, with or without a word before them,
    or A, B, C."""
    if column.str.fullmatch("[A-Z]").all() or column.str.fullmatch("[a-z]").all():
        column = column.map(lambda letter: str(ord(letter.upper()) - ord("A") + 1))
    parts = column.str.extract(r"^(\D*)(\d+)$")
    if parts[1].isna().any() or parts[0].nunique() > 1:
        return False
    counts = (np.unique(own) for _, own in parts[1].astype(float).groupby(groups))
    return all((own == np.arange(1, len(own) + 1)).all() for own in counts)


def _may_be_subjects(sheet: pd.DataFrame, name: str) -> bool:
    """Every image has one, they are not just a few kinds, and each keeps its sex and genotype."""
    column = sheet[name]
    return (
        not blank(column).any()
        and column.nunique() >= _FEWEST_SUBJECTS
        and all(determines(column, sheet[x]) for x in sheet.columns if fold(x) in _FOR_LIFE)
    )


def guess_subject(sheet: pd.DataFrame, group: str, taken: set[str]) -> str | None:
    """The column that names the subjects, if one repeats and can mean nothing else."""
    found = [
        name
        for name in sheet.columns
        if names_subjects(name) and name not in taken and sheet[name].duplicated().any()
    ]
    if not found or not _may_be_subjects(sheet, found[0]):
        return None
    name = str(found[0])
    if not all(
        determines(sheet[x], sheet[name]) and determines(sheet[name], sheet[x]) for x in found
    ):
        return None
    numbered = sheet[name].str.isdigit().all() and counted_anew(sheet[name], sheet[group])
    return None if numbered and _stem(name) not in _PEOPLE else name
