"""What R's whole analysis is given, and reproduce.R, which runs it as a plain script.

R (r_scripts/analysis.R) gets only what the user gave us. Writing the script needs no R. Where R's
packages can do the whole pipeline, the script is their calls instead: see ``by_packages``.
"""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dige_compare import __version__
from dige_compare.analysis.result import Result
from dige_compare.analysis.settings import Settings
from dige_compare.common.arrays import Floats
from dige_compare.design.contrasts import Wish
from dige_compare.design.experiment import Experiment
from dige_compare.design.names import category, match
from dige_compare.io.write import to_csv
from dige_compare.r import by_packages
from dige_compare.r.bridge import script_folder
from dige_compare.r.by_packages import DATA, METHODS, SAMPLES
from dige_compare.stats import methods
from dige_compare.stats.impute import ROUNDS, Setting

_VARIABLE = re.compile(
    r"(?:(?:factor|C|numeric)\(\s*`?(?P<called>[^`()]+?)`?\s*\))"
    r"|`(?P<quoted>[^`]*)`|(?P<plain>[^\s`~+\-*/:^()%]+)|%in%"
)

SCRIPT, RANDOM = "reproduce.R", "reproduce-random.csv"
FILES = (SCRIPT, METHODS, DATA, SAMPLES, RANDOM)

_START = """\
# Repeats an analysis of dige-compare {version} in R: Rscript reproduce.R
# It reads and writes files in its own folder. In a session of R, go there first.
script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
if (length(script)) setwd(dirname(gsub("~+~", " ", script[1], fixed = TRUE)))

"""
_END = 'cat(sum(spots$called), "calls in R, and {calls} by dige-compare. See reproduced.csv.\\n")\n'
_BY_DEFINITIONS = f"""\
# R's packages lack a step of this analysis, so it is defined in a second file.
source("{METHODS}")

volumes <- read_numbers("{DATA}")  # on the linear scale
sheet <- read_text("{SAMPLES}")  # in a formula, v1, v2, ... are its columns in order
options <- list(
  {{options}}
)

results <- analyse(volumes, sheet, options{{uniform}})
spots <- results$spots
write_result(spots, "reproduced.csv")
if (!is.null(results$contrasts)) write_result(results$contrasts, "reproduced-contrasts.csv")
"""


def own_functions(settings: Settings) -> list[str]:
    """The steps that are the user's own functions, which R's analysis knows nothing of."""
    return [methods.name_of(step) for step in vars(settings).values() if callable(step)]


def _variable(name: str, columns: list[str]) -> str:
    """R calls the sheet's columns v1, v2, ..., so that no user's text becomes code.

    A formula may subtract a name that is no column. That is v0.
    """
    column = match(name.strip("{}") if name not in columns else name, columns)
    return f"v{0 if column is None else columns.index(column) + 1}"


def _formula(text: str, columns: list[str]) -> str:
    def rename(hit: re.Match[str]) -> str:
        name = hit["called"] or hit["quoted"] or hit["plain"]
        is_syntax = name is None or (hit["plain"] or "").isdigit()
        return hit[0] if is_syntax else _variable(name, columns)

    return _VARIABLE.sub(rename, text).replace("**", "^")


def _contrast(wish: Wish, columns: list[str]) -> dict[str, Any]:
    cells, weights = zip(*wish.means, strict=True)
    means = ({_variable(name, columns): level for name, level in cell} for cell in cells)
    return {"name": wish.name, "weights": weights, "means": _numbered("mean", means)}


def _numbered(stem: str, items: Iterable[Any]) -> dict[str, Any]:
    return {f"{stem}{number}": item for number, item in enumerate(items, 1)}


def _readings(experiment: Experiment) -> dict[str, Any]:
    """What R takes on trust: how we read the user's words, and what we made of the columns' names."""
    design, options, columns = experiment.design, experiment.options, list(experiment.sheet)
    fitted, tested = design.fitted_formula, design.tested_formula
    formula = options.formula or (fitted.text if design.formula or design.widened else None)
    references = fitted.levels if options.reference_level or not options.formula else {}
    readings: dict[str, Any] = {
        "group": match(options.group or design.group, columns),
        "subject": match(options.subject, columns) if options.subject else design.subject,
        "time": design.time if design.widened else options.time and match(options.time, columns),
        "factors": [*design.fitted_formula.levels, *design.nested],
        "labels": list(filter(category, columns)),
        "batches": list(filter(design.is_technical, columns)),
        "formula": formula and _formula(formula, columns),
        "reference_level": {
            _variable(name, columns): x[0] for name, x in references.items() if name != design.group
        },
        "widened": design.widened is not None or None,
        "untested": [_variable(x, columns) for x in fitted.variables[len(tested.variables) :]],
        "random": [_variable(x, columns) for x in design.nested if design.widened],
        "contrast": None,
        "contrasts": _numbered("contrast", (_contrast(x, columns) for x in design.contrasts)),
        "ratios": bool(experiment.ratios),
    }
    for name in "control", "treatment", "standard":
        given = getattr(options, name)
        readings[name] = None if given is None else match(given, experiment.sheet[design.group])
    if options.reference_level:
        readings["control"] = experiment.control
    if experiment.allowances and design.standards is not None:
        readings["standard"] = experiment.samples[design.group].iloc[design.standards[0]]
    return readings


def _options_of(result: Result) -> dict[str, Any]:
    """The user's options, with names spelled as in the sheet. Unset ones are left out."""
    options = vars(result.experiment.options) | vars(result.pipeline) | _readings(result.experiment)
    return {name: value for name, value in options.items() if value not in (None, (), [], {})}


def _uniform_numbers(result: Result) -> Floats | None:
    """As many numbers as a random imputation can need, in the order in which it uses them."""
    method = methods.imputation(result.pipeline.impute)
    spots, images = result.experiment.volumes.shape
    if not (method.bootstraps or method.repeats):
        return None
    setting = Setting(np.zeros(0, np.intp), seed=(result.seed, 0))
    return setting.uniform(spots, ROUNDS if method.bootstraps else images).ravel()


def inputs_of(result: Result) -> dict[str, Any]:
    """The arguments of ``analyse``, with the names of rows and columns apart."""
    volumes, sheet = result.experiment.volumes, result.experiment.sheet
    return {
        "x": volumes.to_numpy(),
        "x_names": {"rows": list(volumes.index), "columns": list(volumes.columns)},
        "text": sheet.to_numpy(dtype=object),
        "text_names": {"rows": list(sheet.index), "columns": list(sheet.columns)},
        "options": _options_of(result),
        "uniform": _uniform_numbers(result),
    }


def _literal(value: object) -> str:
    """Text is written in ASCII, with everything escaped that could end it or be read as code."""
    if not isinstance(value, str):
        return str(value).upper() if isinstance(value, bool) else repr(value)
    escaped = re.sub(r'[^ -~]|["\\]', lambda hit: f"\\U{{{ord(hit[0]) or 0xFFFD:x}}}", value)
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


def _definitions(script: str) -> str:
    """The functions of r_scripts that a script calls and all that they use, with their comments.

    A function is found if it starts as ``name <- function`` and ends in a brace at the margin.
    """
    source = "\n".join(path.read_text("utf-8") for path in sorted(script_folder().glob("*.R")))
    pattern = r"^(?:#.*\n)*(\w+) <- (function(?s:.*?)^}\n)"
    functions = {hit[1]: hit for hit in re.finditer(pattern, source, re.M)}
    code = re.sub(r'"[^"\n]*"|#.*', "", script)
    called = re.findall(r"(?:<- |^|, c\()(\w+)(?=\(| })", code, re.M)
    needed = [name for name in dict.fromkeys(called) if name in functions]
    for name in needed:  # it grows as it is read
        used = dict.fromkeys(re.findall(r"\w+", functions[name][2]))
        needed += [word for word in used if word in functions and word not in needed]
    return "\n".join(functions[name][0] for name in needed)


def _by_definitions(result: Result) -> tuple[str, dict[str, pd.DataFrame]]:
    """The script that calls ``analyse``, and its tables. It works out the design by itself."""
    tables = {DATA: result.experiment.volumes, SAMPLES: result.experiment.sheet}
    if (uniform := _uniform_numbers(result)) is not None:
        tables[RANDOM] = pd.DataFrame({"u": uniform})
    options = (f"{name} = {_vector(x)}" for name, x in _options_of(result).items())
    random = f', c(read_numbers("{RANDOM}"))' * (RANDOM in tables)
    return _BY_DEFINITIONS.format(options=",\n  ".join(options), uniform=random), tables


def reproduction(result: Result) -> dict[str, str]:
    """The script and its data, by file name. There are none with a function of the user's."""
    if own_functions(result.pipeline):
        return {}
    write = by_packages.script if by_packages.suffice(result) else _by_definitions
    script, tables = write(result)
    calls = (result.spots["call"] != "none").sum()
    files = {SCRIPT: _START.format(version=__version__) + script + _END.format(calls=calls)}
    if definitions := _definitions(script):
        files[METHODS] = f"# What {SCRIPT} needs beyond R's packages.\n\n{definitions}"
    for name, table in tables.items():
        first = "spot" if name == DATA else "sample" if name == SAMPLES else "number"
        files[name] = to_csv(table.reset_index(names=first, allow_duplicates=True))
    return files
