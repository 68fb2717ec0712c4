"""The page's fields, which follow from the options of analyze, and messages in their terms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from inspect import Parameter, signature
from pathlib import Path
from typing import Any, get_args, get_origin

from dige_compare.analysis.settings import OPTIONS
from dige_compare.cli.analyze import Additions, analyze
from dige_compare.cli.options import Designing, Reading, with_groups
from dige_compare.common.spelling import plain_value

# --- The page's fields. They follow from the options of analyze, and turn back into them.


ADDITIONS = tuple(x.name for x in fields(Additions))
_READING = {x.name for x in fields(Reading)} - {"table", "samples", "example"}
_DESIGNING = {x.name for x in fields(Designing)}
# The command's other options run code or name places on the disk, so the page has none of them.
_OF_THE_COMMAND = ("choose", "shuffles", "seed", "figures")
_PAGE_DEFAULTS = {"choose": "yes"}
_KINDS = {Path: "file", list: "list", bool: "flag", int: "whole", float: "number", str: "text"}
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
    "subject": "Column of subjects",
    "time": "Column of visits",
    "standard": "Internal standard",
    "formula": "Model",
    "guess": "Guess from column names",
    "annotations": "Identifications",
    "gel_image": "Gel scan",
    "gel_image_of": "Image that was scanned",
    "choose": "Try the methods first",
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


def label_of(name: str) -> str:
    return _LABELS.get(name, name.replace("_", " ").capitalize())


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
        """The option's value. A ValueError says what the field takes."""
        if self.kind == "list":
            return [line.strip() for line in text.splitlines() if line.strip()]
        if self.kind in ("choice", "flag") and text not in self.choices:
            raise ValueError(f"“{self.label}” takes one of {', '.join(self.choices)}.")
        if self.kind == "whole" and not re.fullmatch(r"[0-9]{1,18}", text):
            raise ValueError(f"“{self.label}” takes a whole number, not {text!r}.")
        if self.kind == "number" and not re.fullmatch(r"-?[0-9]*[.,]?[0-9]+(e-?[0-9]+)?", text):
            raise ValueError(f"“{self.label}” takes a number, not {text!r}.")
        if self.kind == "number":
            return float(text.replace(",", "."))
        return text == "yes" if self.kind == "flag" else int(text) if self.kind == "whole" else text


def _field(name: str, parameter: Parameter) -> Field:
    hint, shown = get_args(parameter.annotation)
    plain = get_args(hint)[0] if type(None) in get_args(hint) else hint
    kind, default, help_text = _KINDS[get_origin(plain) or plain], parameter.default, shown.help
    choices = tuple(shown.autocompletion()) if shown.autocompletion else ()
    if choices:
        kind, help_text = "choice", help_text.rpartition(":")[0].removesuffix(". One of") + "."
    if own := OPTIONS.get(name):
        choices, default, help_text = tuple(own.choices), own.default, own.help
        kind = "choice" if choices and not own.check else kind
    if kind == "flag":
        choices, default = ("yes", "no"), {True: "yes", False: "no"}.get(default)
    default = _PAGE_DEFAULTS.get(name, "" if default in (None, ()) else str(default))
    if kind == "choice" and default and default not in choices:
        choices = (default, *choices)
    help_text = re.sub(r"--([a-z-]+)", lambda x: f"“{label_of(x[1].replace('-', '_'))}”", help_text)
    step = "images" if name in _DESIGNING else "file" if name in _READING else "run"
    help_text = help_text.replace("Repeatable.", "One on each line.")
    metavar, compared = shown.metavar or "", bool(own and own.axis)
    return Field(name, label_of(name), help_text, step, kind, choices, default, metavar, compared)


_PARAMETERS = signature(with_groups(analyze)).parameters
FIELDS = {
    name: _field(name, _PARAMETERS[name])
    for name in (*(x for x in _PARAMETERS if x in _READING), *_OF_THE_COMMAND, *OPTIONS, *ADDITIONS)
}


def as_text(value: object) -> str:
    """The value of an option, as its field holds it."""
    if isinstance(value, list | tuple):
        return "\n".join(map(str, value))
    return ("yes" if value else "no") if isinstance(value, bool) else str(value)


def values_of(texts: Mapping[str, str], step: str | None = None) -> dict[str, Any]:
    """The options of analyze for what was entered, in one step or in all. Raises ValueError."""
    entered = {name: text.strip() for name, text in texts.items() if text.strip()}
    given = _PAGE_DEFAULTS | entered
    return {
        name: field.value(given[name])
        for name, field in FIELDS.items()
        if name in given and field.kind != "file" and step in (None, field.step)
    }


# --- The library's messages in the page's terms: fields for options, and users' names for files.


Message = dict[str, Any]

_BY_LABEL = {field.label: name for name, field in FIELDS.items()}
_LABEL = "|".join(map(re.escape, _BY_LABEL))
_NAMED = re.compile(rf"(\b(?:[Cc]hoose|[Uu]se|[Tt]ry) )?“({_LABEL})(?:: ([^”]+))?”")


def on_page(name: str, written: str) -> str:
    """How a message names a setting here. A placeholder such as NAME is left out."""
    value = "" if re.fullmatch("[A-Z]*", written) else f": {plain_value(written)}"
    return f"“{label_of(name)}{value}”"


def message(text: str, names: Mapping[str, str]) -> Message:
    """A message that was spelled by ``on_page``. ``names`` has each stored file's own name.

    With its text come the ``fields`` that it names, and as ``fixes`` the values that it advises.
    """
    text = re.sub(r"\bpass (?=“)", "choose ", re.sub(r"\bPass (?=“)", "Choose ", text))
    named = [(advised, _BY_LABEL[label], value) for advised, label, value in _NAMED.findall(text)]
    if names:
        stored = "|".join(map(re.escape, names))
        text = re.sub(rf"(?<![\w'-])({stored})(?![\w'-]|\.\w)", lambda x: names[x[1]], text)
    return {
        "text": text,
        "fields": list(dict.fromkeys(name for _, name, _ in named)),
        "fixes": [{"name": name, "value": x} for advised, name, x in named if advised and x],
    }
