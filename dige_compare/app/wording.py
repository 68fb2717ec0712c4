"""The library's messages in the page's terms: fields for options, and users' names for files."""

import re
from collections.abc import Mapping
from typing import Any

from dige_compare.app.form import FIELDS, label_of
from dige_compare.common.spelling import plain_value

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
