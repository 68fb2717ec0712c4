"""The page's fields, which follow from the declared options, and messages in their terms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dige_compare.analysis.settings import BY_TEST, OPTIONS
from dige_compare.cli.options import ADDITIONS, DESIGN, READING, RUNNING, STEPS, Declared
from dige_compare.common.errors import InputError, notice
from dige_compare.common.spelling import plain_value, setting

Message = dict[str, Any]

# The command's other options run code or name places on the disk, so the page has none of them.
_BY_STEP = {"file": READING, "images": DESIGN, "run": RUNNING | STEPS | ADDITIONS}
_PAGE_DEFAULTS = {"choose": "no"}
_KINDS = {list[str]: "list", bool: "flag", int: "whole", float: "number", str: "text"}
_KINDS |= {Path: "file", list[Path]: "file"}
# Where the name of an option says too little.
_LABELS = {
    "samples": "Sample sheet",
    "block": "Values to read",
    "ratios": "Ready ratios",
    "samples_worksheet": "Worksheet of the sample sheet",
    "samples_id": "Column of image names",
    "id": "Column of spot ids",
    "decimal": "Decimal mark",
    "ignore": "Leave out",
    "missing": "Means missing",
    "group": "Column of groups",
    "reference_level": "Reference levels",
    "keep": "Columns to keep in the results",
    "floor": "Repeated lowest value",
    "subject": "Column of subjects",
    "time": "Column of visits",
    "standard": "Internal standard",
    "formula": "Model",
    "guess": "Guess from column names",
    "annotations": "Identifications",
    "gel_image": "Gel scan",
    "gel_image_of": "Image that was scanned",
    "choose": "Test the methods on these gels",
    "shuffles": "Trials",
    "normalize": "Normalization",
    "min_observed": "Values needed in a group",
    "min_gels": "Images needed",
    "min_fold": "Smallest fold change",
    "select": "Selection of spots",
    "impute": "Imputation",
    "df": "Degrees of freedom",
    "null": "Null distribution",
    "adjust": "Adjustment",
}


def _label(name: str) -> str:
    return _LABELS.get(name, name.replace("_", " ").capitalize())


def on_page(name: str, written: str) -> str:
    """How a message names a setting here. A placeholder such as NAME is left out."""
    value = "" if re.fullmatch("[A-Z]*", written) else f": {plain_value(written)}"
    return f"“{_label(name)}{value}”"


def _as_text(value: object) -> str:
    if isinstance(value, list | tuple):
        return "\n".join(map(str, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else str(value)


@dataclass(frozen=True)
class Field:
    """One option of analyze, whose value the page keeps as text.

    Attributes:
        step: file, images or run.
        kind: choice, flag, text, whole, number, list (a value on each line) or file.
        choices: For a choice, all that it takes. For any other kind, suggestions.
        metavar: With COLUMN or LEVEL, the page suggests the sheet's columns or groups.
        compared: Whether the trials choose it, unless it is set.
    """

    name: str
    label: str
    help: str
    step: str
    kind: str
    choices: tuple[str, ...]
    default: str
    metavar: str
    compared: bool

    def value(self, text: str) -> Any:
        """The option's value. An InputError says what the field takes."""
        if self.kind == "list":
            return [line.strip() for line in text.splitlines() if line.strip()]
        if self.kind in ("choice", "flag") and text not in self.choices:
            raise self._takes(f"one of {', '.join(self.choices)}")
        if self.kind == "whole" and not re.fullmatch(r"[0-9]{1,18}", text):
            raise self._takes(f"a whole number, not {text!r}")
        if self.kind == "number" and not re.fullmatch(r"-?[0-9]*[.,]?[0-9]+(e-?[0-9]+)?", text):
            raise self._takes(f"a number, not {text!r}")
        if self.kind == "number":
            return float(text.replace(",", "."))
        return text == "yes" if self.kind == "flag" else int(text) if self.kind == "whole" else text

    def _takes(self, what: str) -> InputError:
        return InputError(f"{setting(self.name)} takes {what}.", code="bad-entry")


def _field(name: str, option: Declared, step: str) -> Field:
    method = OPTIONS.get(name)
    declared, kind = method or option, _KINDS[option.kind]
    choices = ("yes", "no") if kind == "flag" else tuple(declared.choices)
    default = _PAGE_DEFAULTS.get(name, "" if name in BY_TEST else _as_text(declared.default))
    if declared.choices and not (method and method.check):
        kind = "choice"
        choices = (default, *choices) if default and default not in choices else choices
    help = declared.help + " One on each line." * (kind == "list")
    compared = bool(method and method.axis)
    return Field(name, _label(name), help, step, kind, choices, default, option.metavar, compared)


FIELDS = {
    name: _field(name, option, step)
    for step, options in _BY_STEP.items()
    for name, option in options.items()
}
TYPED = {name: field for name, field in FIELDS.items() if field.kind != "file"}


def values_of(texts: Mapping[str, str], step: str | None = None) -> dict[str, Any]:
    """The options of analyze for what was entered, in one step or in all."""
    given = {name: text.strip() for name, text in texts.items() if text.strip()}
    return {
        name: field.value(given[name])
        for name, field in TYPED.items()
        if name in given and step in (None, field.step)
    }


def texts_of(options: Mapping[str, Any]) -> dict[str, str]:
    """Options of analyze, as their fields hold them."""
    return {name: _as_text(value) for name, value in options.items()}


def message(text: str, names: Mapping[str, str] | None = None) -> Message:
    """A notice for the page, with the ``fields`` that it names and the ``fixes`` that they can take.

    It is ``of_folder`` if another folder would mend it. ``names`` has what the user calls each
    stored file.
    """
    said = notice(text)
    of_folder = "out" in said.settings  # the page cannot choose a folder, but can make a new run
    if of_folder:
        text = f"{said.partition('. ')[0]}. Nothing was written."
    if names:
        stored = "|".join(map(re.escape, names))
        text = re.sub(rf"(?<![\w'-])({stored})(?![\w'-]|\.\w)", lambda x: names[x[1]], text)
    return {
        "text": str(text),
        "code": said.code,
        "of_folder": of_folder,
        "fields": [name for name in said.settings if name in FIELDS],
        "fixes": [texts_of(fix) for fix in said.fixes if fix and fix.keys() <= TYPED.keys()],
    }
