"""reproduce.R: the R analysis that ``verify`` runs, as a plain script. Writing it needs no R."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dige_compare import __version__
from dige_compare.analysis.result import Result
from dige_compare.common.errors import InputError, listing
from dige_compare.io.write import to_csv
from dige_compare.r.analysis import options_of, own_functions, uniform_numbers
from dige_compare.r.bridge import script_folder

DATA, RANDOM = "reproduce-data.csv", "reproduce-random.csv"

_SCRIPT = """\
# Repeats an analysis of dige-compare {version} in R.
# Run it with: Rscript reproduce.R
# It reads {data} from its own folder, and writes reproduced.csv there, and with a
# model reproduced-contrasts.csv. It works out the design from the sheet and the options below.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
here <- if (length(script)) dirname(gsub("~+~", " ", script[1], fixed = TRUE)) else "."

# In a formula, v1, v2, ... are the sheet's columns in order.
options <- list(
{options}
)

sheet <- cbind(
{sheet}
)
colnames(sheet) <- {columns}
rownames(sheet) <- {rows}

# Volumes on the linear scale.
data <- read.csv(file.path(here, "{data}"), colClasses = c("character", rep("numeric", {count})),
                 na.strings = character(), encoding = "UTF-8", blank.lines.skip = FALSE,
                 check.names = FALSE)
volumes <- as.matrix(data[-1]) + 0
rownames(volumes) <- data[[1]]
colnames(volumes) <- {images}
uniform <- {uniform}

{definitions}
results <- analyse(volumes, sheet, options, uniform)
write_result(results$spots, file.path(here, "reproduced.csv"))
if (!is.null(results$contrasts)) write_result(results$contrasts, file.path(here, "reproduced-contrasts.csv"))
cat(sum(results$spots$called), "calls in R, and {calls} by dige-compare. See reproduced.csv.\\n")
"""


def _literal(value: object) -> str:
    """Text is written in ASCII, with everything escaped that could end it or be read as code."""
    if not isinstance(value, str):
        return str(value).upper() if isinstance(value, bool) else repr(value)
    escaped = re.sub(r'[^ -~]|["\\]', lambda found: f"\\U{{{ord(found[0]) or 0xFFFD:x}}}", value)
    return f'"{escaped}"'


def _vector(values: Any) -> str:
    if isinstance(values, dict):  # its keys are ours, never the user's
        return f"list({', '.join(f'{name} = {_vector(x)}' for name, x in values.items())})"
    if np.ndim(values) == 0:
        return _literal(np.asarray(values).item())
    lines = [""]
    for item in map(_literal, values):
        if len(lines[-1]) + len(item) > 80:
            lines.append("")
        lines[-1] += f"{item}, "
    return "c(" + "\n    ".join(line.rstrip() for line in lines if line).rstrip(",") + ")"


def _arguments(items: Iterable[str]) -> str:
    return ",\n".join(f"  {item}" for item in items)


def _definitions(*wanted: str) -> str:
    """Some functions of r_scripts and all that they use, with their comments."""
    source = "\n".join(
        path.read_text(encoding="utf-8") for path in sorted(script_folder().glob("*.R"))
    )
    pattern = r"^(?:#.*\n)*(\w+) <- (function(?s:.*?)^}\n)"
    functions = {found[1]: found for found in re.finditer(pattern, source, re.M)}
    needed = list(wanted)
    for name in needed:  # it grows as it is read
        used = dict.fromkeys(re.findall(r"\w+", functions[name][2]))
        needed += [word for word in used if word in functions and word not in needed]
    return "\n".join(functions[name][0] for name in needed)


def reproduction(result: Result) -> dict[str, str]:
    """The script and its data, by file name."""
    if functions := own_functions(result.pipeline):
        raise InputError(f"reproduce.R cannot repeat your own function(s) {listing(functions)}.")
    volumes, sheet = result.experiment.volumes, result.experiment.sheet
    uniform = uniform_numbers(result)
    script = _SCRIPT.format(
        version=__version__,
        data=DATA,
        options=_arguments(f"{name} = {_vector(x)}" for name, x in options_of(result).items()),
        sheet=_arguments(_vector(column) for _, column in sheet.items()),
        columns=_vector(sheet.columns),
        rows=_vector(sheet.index),
        count=volumes.shape[1],
        images=_vector(volumes.columns),
        uniform="NULL" if uniform is None else f'read.csv(file.path(here, "{RANDOM}"))$u',
        definitions=_definitions("analyse", "write_result"),
        calls=(result.spots["call"] != "none").sum(),
    )
    data = volumes.rename(columns={"spot": "spot image"}).reset_index()
    files = {"reproduce.R": script, DATA: to_csv(data)}
    return files if uniform is None else files | {RANDOM: to_csv(pd.DataFrame({"u": uniform}))}
